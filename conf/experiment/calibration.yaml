# @package _global_
# The intervals on every synthetic family.
defaults:
  - override /dataset: synthetic
  - _self_

experiment: calibration
estimators: [causal_forest, x_learner, tarnet]
nuisances: [stacked, oracle]
learners: []
hydra:
  sweeper:
    params:
      dataset.family: smooth,steps,sparse,randomised,no_effect,rare_binary,heavy_tails,weak_overlap,rare_large_effects
      dataset.rows: 500,5000

# @package _global_
# What each of the paper's losses adds.
defaults:
  - three_candidates
  - _self_

experiment: ablation
hydra:
  sweeper:
    params:
      recipe: default,no_cross_entropy,no_constraint,warm_start_only

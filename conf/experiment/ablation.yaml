# @package _global_
# What each of the paper's losses adds.
defaults:
  - three_candidates
  - _self_

experiment: ablation
grids:
  paper: default,no_cross_entropy,no_constraint
  warm: default,no_cross_entropy,no_constraint,warm_start_only
hydra:
  sweeper:
    params:
      recipe: ${oc.select:grids.${hydra.runtime.choices.schedule},${grids.paper}}

# @package _global_
# How well the fitted networks meet the paper's conditions, as in the conference version.
defaults:
  - three_candidates
  - _self_

experiment: moment_conditions
moments: true
grids:
  paper: default,no_constraint,sign_split
  warm: default,no_constraint,warm_start_only,cold_train,sign_split
hydra:
  sweeper:
    params:
      recipe: ${oc.select:grids.${hydra.runtime.choices.schedule},${grids.paper}}

# @package _global_
# The paper's grid, the same on every data set.
defaults:
  - three_candidates
  - _self_

experiment: sensitivity_rho
hydra:
  sweeper:
    params:
      network.rho: 10,50,100,200,1000

# @package _global_
# The paper's grid for each data set; other data sets take IHDP's.
defaults:
  - three_candidates
  - _self_

experiment: sensitivity_lambda1
grids:
  ihdp: 0.1,0.25,0.5,1,2.5
  twins: 0.1,0.25,0.5,1,2.5
  jobs: 0.1,0.5,1,2,10
hydra:
  sweeper:
    params:
      network.lambda1: ${oc.select:grids.${dataset.name},${grids.ihdp}}

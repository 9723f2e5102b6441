# @package _global_
# The paper's grid for each data set; other data sets take IHDP's.
defaults:
  - three_candidates
  - _self_

experiment: sensitivity_lambda2
grids:
  ihdp: 0.01,0.1,0.5,1,5,10,100
  twins: 0.005,0.05,0.25,0.5,2.5,5,50
  jobs: 0.1,0.5,1,2,10
hydra:
  sweeper:
    params:
      network.lambda2: ${oc.select:grids.${dataset.name},${grids.ihdp}}

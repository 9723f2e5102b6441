# @package _global_
# The intervals with other candidates that the paper may have had, and with Gao's references also
# fitted on the network's rows.
defaults:
  - three_candidates
  - _self_

experiment: readings
# Made worse on purpose, by the ATE errors that the paper prints for Twins. They are no baselines.
estimator:
  shifted_forest:
    _target_: relerr.estimators.shifted.Shifted
    estimator: ${estimator.causal_forest}
    shift: 0.013
  shifted_x_learner:
    _target_: relerr.estimators.shifted.Shifted
    estimator: ${estimator.x_learner}
    shift: 0.024
  shifted_tarnet:
    _target_: relerr.estimators.shifted.Shifted
    estimator: ${estimator.tarnet}
    shift: 0.091
nuisance:
  linear_on_train:
    _target_: relerr.nuisance.plugin.Linear
    train_only: true
  boosting_on_train:
    _target_: relerr.nuisance.plugin.Boosting
    train_only: true
nuisances: [constrained, linear, boosting, linear_on_train, boosting_on_train, oracle]
grids:
  ihdp: "[causal_forest,x_learner,tarnet],[stock_forest,stock_x_learner,stock_tarnet]"
  twins: "[causal_forest,x_learner,tarnet],[shifted_forest,shifted_x_learner,shifted_tarnet]"
hydra:
  sweeper:
    params:
      estimators: ${oc.select:grids.${dataset.name},${grids.ihdp}}

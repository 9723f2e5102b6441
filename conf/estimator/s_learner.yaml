_target_: relerr.estimators.classical.SLearner

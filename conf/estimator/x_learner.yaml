_target_: relerr.estimators.classical.XLearner

_target_: relerr.estimators.classical.LinearDml
folds: 3

_target_: relerr.estimators.classical.SparseDml
folds: 3

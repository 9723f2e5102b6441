_target_: relerr.estimators.classical.CausalForest
folds: 3
trees: 100
min_leaf_rows: 5

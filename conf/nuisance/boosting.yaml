# Gao's reference: two folds of the test rows alone.
_target_: relerr.nuisance.plugin.Boosting
folds: 2
use_train: false

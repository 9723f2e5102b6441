# Gao's reference: two folds of the test rows alone.
_target_: relerr.nuisance.plugin.Linear
folds: 2
use_train: false

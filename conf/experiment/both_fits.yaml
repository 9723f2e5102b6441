# @package _global_
# The paper's network fitted on the training rows, and on the test rows that it scores.
defaults:
  - three_candidates
  - _self_

experiment: both_fits
nuisance:
  fit_on_test:
    _target_: relerr.nuisance.network.on_test.ConstrainedOnTest
nuisances: [constrained, fit_on_test]
learners: [pair_average, pair_average_on_test]

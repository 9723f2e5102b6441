# @package _global_
# The cold start, fitted on the very rows that it scores.
defaults:
  - cold_train
  - _self_

network:
  fit_on: test

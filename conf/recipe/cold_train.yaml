# @package _global_
# The paper's cold start with the weight |d|, fitted on the training rows.
network:
  warm_start: false
  epochs: 800
  learning_rate: 0.002

# @package _global_
# The paper's training: a cold start, with epochs and a learning rate from the ranges that it gives.
network:
  warm_start: false
  epochs: 800
  learning_rate: 0.002

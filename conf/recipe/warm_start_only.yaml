# @package _global_
# Without any step of the paper's loss.
network:
  epochs: 0

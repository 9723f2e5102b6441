# @package _global_
# relerr's warm start, without any step of the paper's loss. It is the same under both schedules.
network:
  warm_start: true
  epochs: 0

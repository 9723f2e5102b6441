# @package _global_
dataset:
  name: twins
  _target_: relerr.datasets.twins.Twins
  pairs: 5271  # the paper's count; the file has 11400
repeats: 50
network:
  lambda1: 0.5
  lambda2: 0.5

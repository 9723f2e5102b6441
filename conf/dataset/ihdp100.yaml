# @package _global_
dataset:
  name: ihdp100
  _target_: relerr.datasets.ihdp100.Ihdp100
repeats: 100

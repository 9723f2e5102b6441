# @package _global_
dataset:
  name: ihdp
  _target_: relerr.datasets.ihdp.Ihdp
repeats: 100

# @package _global_
dataset:
  name: ihdp_published
  _target_: relerr.datasets.ihdp100.PublishedIhdp
repeats: 100

# @package _global_
dataset:
  name: synthetic
  _target_: relerr.datasets.synthetic.Synthetic
  # smooth, steps, sparse, randomised, no_effect,
  # rare_binary, heavy_tails, weak_overlap or rare_large_effects
  family: smooth
  rows: 500  # before the 2:1 split
repeats: 50

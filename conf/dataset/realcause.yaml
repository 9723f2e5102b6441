# @package _global_
dataset:
  name: realcause
  _target_: relerr.datasets.realcause.RealCause
  survey: cps  # or psid
repeats: 10

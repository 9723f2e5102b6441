# @package _global_
dataset:
  name: jobs
  _target_: relerr.datasets.jobs.Jobs
repeats: 20
network:
  lambda1: 1.0
  lambda2: 1.0
nuisances: [constrained, stacked, linear, boosting]  # no oracle: the true means are unknown

# @package _global_
# The conference version's Table 6: the propensity head gives way to the truth plus noise.
defaults:
  - three_candidates
  - override /dataset: synthetic
  - _self_

experiment: propensity_noise
dataset:
  rows: 1000
nuisance:
  no_noise: &noisy
    _target_: relerr.nuisance.network.noisy_propensity.NoisyPropensity
    mean: 0
    sd: 0
  mean05_sd10: {<<: *noisy, mean: 0.05, sd: 0.1}
  mean10_sd10: {<<: *noisy, mean: 0.1, sd: 0.1}
  mean20_sd10: {<<: *noisy, mean: 0.2, sd: 0.1}
  mean05_sd30: {<<: *noisy, mean: 0.05, sd: 0.3}
  mean10_sd30: {<<: *noisy, mean: 0.1, sd: 0.3}
  mean20_sd30: {<<: *noisy, mean: 0.2, sd: 0.3}
nuisances:
  [constrained, no_noise, mean05_sd10, mean10_sd10, mean20_sd10,
   mean05_sd30, mean10_sd30, mean20_sd30]
learners: []

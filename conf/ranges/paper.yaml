# The ranges in the paper's last appendix, from a cold start as there.
estimator: pair_average
ranges:
  warm_start: false
  width: [30, 40, 50, 60, 70]
  learning_rate: [0.0005, 0.001, 0.002, 0.003]
  lambda1: [0.1, 0.25, 0.5, 1, 2]
  lambda2: [0.1, 0.25, 0.5, 1, 2]
  rho: [10, 50, 100, 200]
  epochs: [700, 800, 900, 1000, 1100]

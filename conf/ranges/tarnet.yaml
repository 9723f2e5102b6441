# A baseline's ranges, and a model for files of your own.
estimator: tarnet
ranges:
  width: [30, 40, 50, 60, 70]
  learning_rate: {low: 0.0005, high: 0.03, log: true}
  steps: {low: 200, high: 1100}

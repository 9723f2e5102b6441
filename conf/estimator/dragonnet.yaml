_target_: relerr.estimators.dragonnet.Dragonnet
width: 48
steps: 280
batch_size: 512
learning_rate: 0.015
propensity_weight: 1.0
targeted_weight: 1.0

_target_: relerr.estimators.drcfr.DrCfr
width: 48
steps: 280
batch_size: 512
learning_rate: 0.015
mmd_weight: 1.0
propensity_weight: 1.0

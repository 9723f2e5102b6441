_target_: relerr.estimators.escfr.EsCfr
width: 48
steps: 280
batch_size: 512
learning_rate: 0.015
transport_weight: 0.1
outcome_cost_weight: 0.1

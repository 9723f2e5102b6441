_target_: relerr.estimators.scigan.Scigan
width: 48
steps: 280
batch_size: 512
learning_rate: 0.015
adversarial_weight: 0.3

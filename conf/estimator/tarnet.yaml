_target_: relerr.estimators.tarnet.TarNet
width: 48
steps: 280
batch_size: 512
learning_rate: 0.015

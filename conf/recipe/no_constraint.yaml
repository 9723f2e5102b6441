# @package _global_
# Without L_const.
network:
  lambda2: 0

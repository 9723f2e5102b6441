# @package _global_
# Without L_ce, in the warm start too.
network:
  lambda1: 0

# @package _global_
# The default, with heads that also read sign(d)·Φ.
network:
  heads: sign_split

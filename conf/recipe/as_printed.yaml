# @package _global_
# The paper to the letter. The signed weight has no lower bound, so expect divergence.
defaults:
  - cold_test
  - _self_

network:
  weight: signed

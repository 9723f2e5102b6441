# @package _global_
# The cold start with weight decay and cheaper slack.
defaults:
  - cold_train
  - _self_

network:
  weight_decay: 0.03
  slack_cost: 0.01

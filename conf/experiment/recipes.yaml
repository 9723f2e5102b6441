# @package _global_
# The paper's literal recipes against the default.
defaults:
  - three_candidates
  - _self_

experiment: recipes
hydra:
  sweeper:
    params:
      recipe: default,as_printed,cold_test,cold_train,cold_regularised,sign_split

# @package _global_
# The learner's error as candidates are added, as in the conference version.
defaults:
  - three_candidates
  - _self_

experiment: candidate_count
hydra:
  sweeper:
    params:
      estimators: >-
        [causal_forest,tarnet],
        [causal_forest,x_learner,tarnet],
        [causal_forest,x_learner,tarnet,s_learner],
        [causal_forest,x_learner,tarnet,s_learner,dragonnet]

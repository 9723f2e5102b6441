# @package _global_
# The conference version's Table 3: the learner's time by candidates and rows, beside TARNet's.
defaults:
  - override /dataset: synthetic
  - _self_

experiment: running_time
repeats: 5
nuisances: []
learners: [pair_average]
hydra:
  sweeper:
    params:
      dataset.rows: 400,500,600,700
      estimators: >-
        [causal_forest,tarnet],
        [causal_forest,x_learner,tarnet],
        [causal_forest,x_learner,tarnet,s_learner],
        [causal_forest,x_learner,tarnet,s_learner,dragonnet]

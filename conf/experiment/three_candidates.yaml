# @package _global_
# The paper's three candidates and its own method: the base of every sweep.
experiment: three_candidates
estimators: [causal_forest, x_learner, tarnet]
nuisances: [constrained]
learners: [pair_average]

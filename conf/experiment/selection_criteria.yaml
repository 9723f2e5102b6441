# @package _global_
# Ways to choose among the candidates, judged by the error of the one that each picks.
experiment: selection_criteria
criteria: true
learners: []

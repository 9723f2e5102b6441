# @package _global_
# relerr's training: a penalised warm start, then 60 steps on the paper's loss.
{}

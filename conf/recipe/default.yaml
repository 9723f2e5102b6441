# @package _global_
# A warm start, then the paper's three losses.
{}

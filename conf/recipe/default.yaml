# @package _global_
# The paper's three losses.
{}

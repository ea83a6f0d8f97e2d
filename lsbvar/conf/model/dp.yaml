# @package _global_
# Dirichlet process: every subject has the same chance of each cluster.
model: dp

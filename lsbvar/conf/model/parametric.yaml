# @package _global_
# One cluster.
model: parametric

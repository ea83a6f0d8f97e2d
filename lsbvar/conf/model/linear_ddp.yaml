# @package _global_
# Dirichlet process weights, and dynamics that are linear in the covariates.
model: linear_ddp

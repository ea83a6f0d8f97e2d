# @package _global_
# Logit stick-breaking: the chance of each cluster depends on the covariates.
model: lsb

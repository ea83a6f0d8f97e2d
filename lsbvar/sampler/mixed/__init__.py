"""The sampler of `growth` and `diary`, which are mixed models with clustered coefficients."""

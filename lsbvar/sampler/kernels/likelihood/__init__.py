"""The paper's likelihood, as the other kernels see it."""

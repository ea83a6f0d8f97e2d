"""Markov chains for the model. This package knows arrays and a random generator, and no more."""

from lsbvar.sampler.chain import advance, compile_kernels, is_compiled, start

__all__ = ["advance", "compile_kernels", "is_compiled", "start"]

"""Whole jobs: fitting, resuming, comparing, k-fold and multirun."""

"""The model: its specification, priors, steps, filter and simulator."""

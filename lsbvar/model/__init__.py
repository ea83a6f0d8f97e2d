"""Priors, their elicitation, the likelihood and simulated scenarios."""

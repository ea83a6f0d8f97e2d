"""Priors: as a user states them, and as they are worked out from the data."""

"""Whether the model fits."""

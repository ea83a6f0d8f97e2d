"""What is computed from a stored run: diagnostics, partitions, scores and forecasts."""

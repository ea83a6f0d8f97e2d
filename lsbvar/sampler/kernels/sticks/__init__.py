"""The sticks: their Gibbs step, and how moves carry them. Every structure shares these."""

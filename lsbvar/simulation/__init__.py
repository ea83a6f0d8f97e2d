"""Simulated panels with known clusters."""

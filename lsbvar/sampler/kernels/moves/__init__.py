"""The moves that make chains agree."""

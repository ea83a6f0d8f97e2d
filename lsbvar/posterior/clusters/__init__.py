"""Partitions, and what tells their clusters apart."""

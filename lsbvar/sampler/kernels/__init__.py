"""The compiled sweep: one file for each step. `sweep.py` lists them in order."""

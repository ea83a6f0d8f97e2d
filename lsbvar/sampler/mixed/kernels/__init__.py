"""Their compiled sweep. `sweep.py` lists the steps; the sticks and moves are the paper's."""

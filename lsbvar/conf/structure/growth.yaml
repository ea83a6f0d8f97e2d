# Trajectories that differ in level, shape and dynamics, about a free mean curve.
base: growth

# The model of Beraha et al.: clusters differ in their lag matrix alone.
base: paper

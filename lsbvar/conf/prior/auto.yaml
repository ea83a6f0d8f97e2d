# Scaled to the data, so the units of a column do not matter.
base: auto

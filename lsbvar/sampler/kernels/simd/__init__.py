"""What the kernels are written with: records, packs of numbers, and small matrix routines."""

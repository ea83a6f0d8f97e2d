# Run until the chains have converged.
sweep: full

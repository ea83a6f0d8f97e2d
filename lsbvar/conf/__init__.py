"""The Hydra groups of the command line. Hydra finds them only inside a package."""

"""The figures. `lsbvar.plots` names the public ones."""

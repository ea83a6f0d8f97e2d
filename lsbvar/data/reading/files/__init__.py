"""File formats: from bytes to the cells of a table."""

"""From a researcher's file to a Panel."""

"""`python -m lsbvar` is the `lsbvar` command."""

import sys

from lsbvar.cli import main

if __name__ == "__main__":
    sys.exit(main())

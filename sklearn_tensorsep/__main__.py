"""`python -m sklearn_tensorsep` is the `tensorsep` command."""

import sys

from ._cli import main

if __name__ == "__main__":
    sys.exit(main())

"""Run the command line as ``python -m inftucker``."""

import sys

from inftucker.cli import main

if __name__ == "__main__":
    sys.exit(main())

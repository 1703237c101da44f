"""`python -m atypica`."""

import sys

from atypica.cli.main import main

if __name__ == "__main__":
    sys.exit(main())

"""`python -m torchmocsop`."""

import sys

from torchmocsop.cli import main

if __name__ == "__main__":
    sys.exit(main())

"""``python -m gcicorr``."""

import sys

from gcicorr.cli import main

if __name__ == "__main__":
    sys.exit(main())

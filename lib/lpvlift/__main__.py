"""``python -m lpvlift`` is the command ``lpvlift``."""

import sys

from lpvlift.cli import main

if __name__ == "__main__":
    sys.exit(main())

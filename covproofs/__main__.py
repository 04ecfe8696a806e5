"""``python -m covproofs``."""

import sys

from covproofs._cli import main

if __name__ == "__main__":
    sys.exit(main())

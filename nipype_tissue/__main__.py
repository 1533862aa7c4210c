"""``python -m nipype_tissue`` is the ``nipype-tissue`` command."""

import sys

from .cli.main import main

if __name__ == "__main__":
    sys.exit(main())

"""``python -m kermack``, for where the ``kermack`` command is not on the path."""

import sys

from kermack.cli import main

sys.exit(main())

"""``python -m misoid_nodes`` is the ``misoid`` command."""

import sys

from .cli.main import main

sys.exit(main())

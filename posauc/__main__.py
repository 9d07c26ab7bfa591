"""`python -m posauc` is the `posauc` command."""

import sys

from posauc.cli.main import main

sys.exit(main())

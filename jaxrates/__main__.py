"""`python -m jaxrates` is the command line."""

import sys

from ._cli.app import main

sys.exit(main())

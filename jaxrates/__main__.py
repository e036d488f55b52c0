"""`python -m jaxrates` is the command line."""

import sys

from ._cli.interrupts import ending_on_interrupt
from ._core.libraries import explained


@ending_on_interrupt()
def run() -> int:
    try:
        from ._cli.app import main

        return main()
    except ModuleNotFoundError as error:
        print(f"jaxrates: error: {explained('This command', error)}", file=sys.stderr)
        return 2


if __name__ == "__main__":
    sys.exit(run())

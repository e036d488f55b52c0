"""jaxrates beside its peers, in one run. A ratio is the peer's median time over jaxrates'.

With --release FOLDER, a checkout of an earlier release is the peer of first calls and of commands.
"""

import importlib
import platform
from collections.abc import Sequence

import jax
import numpy as np

from ..common import options

IN_ONE_PROCESS = (
    "paths",
    "curves",
    "scaling",
    "fits",
    "optimisers",
    "panels",
    "prices",
    "options",
    "finite_differences",
)
IN_NEW_PROCESSES = ("first_calls", "regimes", "commands")


def main(arguments: Sequence[str] | None = None) -> None:
    chosen = options(__doc__, arguments, IN_ONE_PROCESS + IN_NEW_PROCESSES, release=None)
    print(f"Python {platform.python_version()}, JAX {jax.__version__}, NumPy {np.__version__}, on {jax.devices()}")
    for section in chosen.only:
        importlib.import_module(f".{section}", __package__).run(
            chosen.quick, *[chosen.release] * (section in IN_NEW_PROCESSES)
        )


if __name__ == "__main__":
    main()

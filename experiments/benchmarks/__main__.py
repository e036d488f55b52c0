"""jaxrates beside its peers, in one process. A ratio is the peer's median time over jaxrates'."""

import importlib
import platform
from collections.abc import Sequence

import jax
import numpy as np

from ..common import options

SECTIONS = ("paths", "scaling", "fits", "optimisers", "panels", "prices", "options", "finite_differences", "commands")


def main(arguments: Sequence[str] | None = None) -> None:
    chosen = options(__doc__, arguments, SECTIONS)
    print(f"Python {platform.python_version()}, JAX {jax.__version__}, NumPy {np.__version__}, on {jax.devices()}")
    for section in chosen.only:
        importlib.import_module(f".{section}", __package__).run(chosen.quick)


if __name__ == "__main__":
    main()

"""What the commands' flags share, and the start of JAX once they are parsed."""

import contextlib
import os
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from types import ModuleType
from typing import Annotated, Literal

from cyclopts import Parameter

from .._core.files import reading
from .files import Interpolating, Reading

Output = Annotated[Path, Parameter(name=("--output", "-o"))]
OutputSet = Annotated[str, Parameter(name=("--output", "-o"))]
"""As it was typed, since a last slash asks for a folder."""
Json = Annotated[bool, Parameter(name="--json", help="Print the result as JSON.")]
NoCache = Annotated[
    bool, Parameter(name="--no-cache", env_var="JAXRATES_NO_CACHE", help="Neither use nor keep compiled code.")
]
Frequency = Literal["daily", "weekly", "monthly", "quarterly", "annual"]
Flags = Annotated[Reading, Parameter(name="*")]

PLAIN, FLAT = Reading(), Interpolating()

OLDER_GENERATOR = "--xla_cpu_use_fusion_emitters=false"
"""It compiles a third quicker."""
UNOPTIMISED = f"{OLDER_GENERATOR} --xla_backend_optimization_level=0"
"""For work so small that optimising its code would take longer than running it."""


def listed(text: str) -> list[str]:
    return [entry.strip() for entry in text.split(",") if entry.strip()]


@contextlib.contextmanager
def started(no_cache: bool, xla_flags: str = "", inputs: Sequence[Path | None] = ()) -> Iterator[ModuleType]:
    """The flags shorten compilation with JAX 0.10. Later versions lack them, or gain nothing. No output
    replaces any of the `inputs`.
    """
    is_first_use = "jax" not in sys.modules
    import jax

    if xla_flags and is_first_use and jax.__version_info__ < (0, 11):
        os.environ["XLA_FLAGS"] = f"{xla_flags} {os.environ.get('XLA_FLAGS', '')}"
    jax.config.update("jax_enable_x64", True)
    from .._core.cache import compilation_cache
    from . import commands

    with reading(*inputs), compilation_cache(not no_cache):
        yield commands

"""What the scripts share."""

import argparse
from collections.abc import Sequence
from pathlib import Path

import jax
import numpy as np
from jaxtyping import ArrayLike

import jaxrates as jxr


def options(
    description: str | None, arguments: Sequence[str] | None, sections: Sequence[str] = (), **flags: str | None
) -> argparse.Namespace:
    """`flags` are a script's own, with their defaults."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--quick", action="store_true", help="small sizes, to see that it runs")
    parser.add_argument("-o", "--output", type=Path, default=Path(), help="the folder for any charts")
    if sections:
        parser.add_argument("--only", nargs="+", choices=sections, default=sections, help="the sections to run")
    parser.add_argument("--single", action="store_true", help="32-bit floats, as a TPU needs")
    for flag, default in flags.items():
        parser.add_argument(f"--{flag}", default=default)
    chosen = parser.parse_args(arguments)
    jax.config.update("jax_enable_x64", not chosen.single)
    return chosen


def rates_of(file: str | None) -> jxr.RateTable:
    return jxr.read_rates(file) if file else jxr.example_rates()


def table(title: str, header: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    cells = [[cell if isinstance(cell, str) else f"{cell:.6g}" for cell in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    print(f"\n{title}")
    for row in cells:
        print("  " + "  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip(), flush=True)


def sampled(values: ArrayLike, digits: int = 6) -> str:
    """A mean and its standard error."""
    values = np.asarray(values)
    return f"{values.mean():.{digits}f} ± {values.std() / np.sqrt(values.size):.{digits}f}"

"""How the cost of paths grows with their number and their length, and the memory of a gradient through them."""

from functools import partial

import jax

import jaxrates as jxr

from ..common import table
from . import models
from .paths import simulate
from .timing import medians, seconds


def cost(model: jxr.AbstractModel, sizes: list[tuple[int, int]], rounds: int) -> list[str]:
    works = [partial(simulate, model, *size) for size in sizes]
    for work in works:
        seconds(work)
    return [
        f"{1e9 * time / (paths * steps):.1f}"
        for time, (paths, steps) in zip(medians(works, rounds), sizes, strict=True)
    ]


def gradient_memory(model: jxr.AbstractModel, paths: int, steps: int) -> str:
    gradient = jax.jit(jax.grad(lambda model: (simulate(model, paths, steps) ** 2).mean()))
    return f"{gradient.lower(model).compile().memory_analysis().temp_size_in_bytes / (8 * paths * steps):.2f}"


def run(quick: bool) -> None:
    paths, steps = (200, 24) if quick else (10_000, 600)
    sizes = [(paths, steps), (10 * paths, steps), (paths, 10 * steps)][: 1 if quick else 3]
    timed = [models.vasicek(), models.cir(), models.randomized_regimes(), models.semi_markov(), models.quadratic()]
    header = ["", *(f"{paths:,} by {steps:,}" for paths, steps in sizes)]
    rows = [[type(model).__name__, *cost(model, sizes, 1 if quick else 7)] for model in timed[: 1 if quick else None]]
    table("Nanoseconds for a step of a path", header, rows)

    general = jxr.Diffusion(r0=0.05, drift=lambda t, r: 0.2 * (0.04 - r), volatility=0.01)
    rows = [
        [type(model).__name__, *(gradient_memory(model, *size) for size in sizes)]
        for model in [models.vasicek(), models.randomized_regimes(), general][: 1 if quick else None]
    ]
    table("The working memory of a gradient through all paths, over the size of the paths", header, rows)

"""Goutte, Boroumand and Porcher: the recursion, its affine case, the chain, and the sum over paths."""

import dataclasses
import itertools
import math
from collections.abc import Collection, Sequence

import numpy as np

import jaxrates as jxr

from ..goutte_boroumand_porcher import example
from .row import Row

TITLE = "Goutte, Boroumand and Porcher (2014)"
SLIPS = ("cross term", "factor 2")


def coefficients(model: jxr.QuadraticRegimes) -> np.ndarray:
    """κ, μ, σ, a0, a1 and a2 by regime, for a period as the unit of time."""
    rate = model.dt * np.array([model.a0, model.a1, model.a2])
    return np.vstack([model.intercept, model.persistence, model.sigma, rate]).T


def price(model: jxr.QuadraticRegimes, path: Sequence[int], slips: Collection[str] = ()) -> float:
    """Theorem 2.1, with only these of its slips."""
    c1 = c2 = c3 = 0.0
    for kappa, mu, sigma, a0, a1, a2 in coefficients(model)[list(path)[::-1]]:
        cross, two = 1 if "cross term" in slips else c3, 1 if "factor 2" in slips else 2
        room = 1 - 2 * c3 * sigma**2
        constant, slope = sigma * (c2 + 2 * cross * kappa), 2 * sigma * cross * mu
        c1, c2, c3 = (
            -a0 + c1 + c2 * kappa + c3 * kappa**2 - math.log(room) / 2 + constant**2 / (2 * room),
            -a1 + c2 * mu + two * c3 * kappa * mu + constant * slope / room,
            -a2 + c3 * mu**2 + slope**2 / (2 * room),
        )
    return math.exp(c1 + c2 * float(model.state) + c3 * float(model.state) ** 2)


def theorem() -> list[Row]:
    model, month, year = example(), [0], [0] * 6 + [1] * 6

    def row(label: str, path: Sequence[int], printed: float, variant: jxr.QuadraticRegimes = model) -> Row:
        return Row(label, printed, price(variant, path), variant.conditional_bond(path).bond_price, "conditional_bond")

    affine = dataclasses.replace(model, a2=[0.0, 0.0])
    kappa, mu, sigma, a0, a1, _ = coefficients(affine)[0]
    remark = math.exp(-a0 + 2 * kappa**2 * sigma**2 + (-a1 + 4 * kappa * mu * sigma**2) * float(model.state))
    return [
        row("Theorem 2.1: a one-month bond", month, price(model, month, SLIPS)),
        row("Theorem 2.1, c₃ lost alone: a year, switching halfway", year, price(model, year, ["cross term"])),
        row("Theorem 2.1, the 2 lost alone: the same", year, price(model, year, ["factor 2"])),
        # No step leads from T to T − 1, so the terminal zeros have to stand at T − 1.
        row("Theorem 2.1, n up to T − 1: a one-month bond", month, price(model, month[:-1])),
        row("Remark 2.2: a one-month bond, a2 = 0", month, remark, affine),
    ]


def chain() -> Row:
    matrix, today = np.asarray(example().transitions), np.array([1, 0])
    label = "Section 1.1: the sum of next month's probabilities"
    return Row(label, (matrix @ today).sum(), (matrix.T @ today).sum(), 1, "total probability")


def over_paths(model: jxr.QuadraticRegimes, matrices: Sequence[np.ndarray], starts: Sequence[int]) -> float:
    """(2.10), less its last factor: that leads to the regime at T, over which it does not sum."""
    return sum(
        math.prod(matrix[move] for matrix, move in zip(matrices, itertools.pairwise(path), strict=True))
        * price(model, path)
        for path in itertools.product(starts, *[(0, 1)] * len(matrices))
    )


def proposition() -> list[Row]:
    model = example()
    steady = [np.asarray(model.transitions)] * 11
    free = dataclasses.replace(model, a0=[0.0, 0.0], a1=[0.0, 0.0], a2=[0.0, 0.0])
    both, given = (over_paths(free, steady[:2], starts) for starts in ([0, 1], [0]))
    # The chain stays put, but for one sure switch after six months: a single path, which has a closed form.
    matrices = [np.eye(2)] * 5 + [1 - np.eye(2)] + [np.eye(2)] * 5
    frozen, moving = (over_paths(model, variant, [0]) for variant in ([matrices[0]] * 11, matrices))
    truth = model.conditional_bond([0] * 6 + [1] * 6).bond_price
    return [
        Row("Proposition 2.1, today's regime summed: a bond at r = 0", both, given, 1, "a bond at r = 0"),
        Row("Proposition 2.1, today's matrix: a year, switching halfway", frozen, moving, truth, "conditional_bond"),
    ]


def rows() -> list[Row]:
    return [*theorem(), chain(), *proposition()]

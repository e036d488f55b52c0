"""Which model of `experiments.catalogue` stands for which solver, and what each is asked.

Compiling is what a test costs, so a question is put once to each solver, and not to each model. What only wraps
another question, as `par_yield` wraps `bond_price`, is put to Vasicek. A new solver adds a row to each table.

| Model | Stands for |
|---|---|
| Vasicek | Gaussian closed forms, and every wrapper of a question |
| CIR | the closed forms of a square root, and its noncentral law |
| HullWhite | closed forms joined across the dates of steps |
| MeanRevertingLognormal | lognormal moments, and prices on a grid of logarithms |
| RandomizedRegimes | the renewal of cumulants, their inversion to a law, and prices on a grid with levels and ages |
| SemiMarkov-Vasicek | the renewal equation, and a law on a grid with ages |
| SemiMarkov-CIR | regimes with no memory |
| SemiMarkov-Diffusion | a drift found to be linear; `test_own_dynamics.py` has the others |
| QuadraticRegimes | one matrix for each period |
| Diffusion | steps in time, on a grid |
| TwoFactorDiffusion | the same in two directions |
| GaussianFactors | closed forms in several factors |
| SemiMarkov-GaussianFactors | what sojourns add to a combination of factors |
| Floored, Transformed, FittedToCurve | wrappers of a model |
"""

import pytest

from experiments.catalogue import MODELS, questions_of
from tests.helpers import thorough

USUAL = "Vasicek"
"""The only model whose cases run without --thorough."""
EVERYTHING = " ".join(questions_of(USUAL))

ANSWERS = {
    "Vasicek": EVERYTHING,
    "CIR": "statistics long_run bond_price long_term_variance quantile",
    "HullWhite": "statistics long_run bond_price long_term_variance quantile",
    "MeanRevertingLognormal": "statistics long_run bond_price long_term_variance quantile",
    "RandomizedRegimes": "rate_moment long_run long_term_return",
    "SemiMarkov-Vasicek": "rate_moment statistics long_run bond_price long_term_variance cdf regime_probabilities",
    "SemiMarkov-CIR": "rate_moment long_run regime_probabilities",
    "SemiMarkov-Diffusion": "rate_moment",
    "QuadraticRegimes": "rate_moment long_run bond_price cdf quantile",
    "Diffusion": "rate_moment quantile",
    "TwoFactorDiffusion": "covariance",
    "GaussianFactors": "statistics long_run bond_price long_term_variance quantile",
    "SemiMarkov-GaussianFactors": "statistics long_run bond_price long_term_variance quantile",
    "Floored": "bond_price par_yield cdf quantile",
    "Transformed": "par_yield quantile",
    "FittedToCurve": "rate_moment statistics discount_moment bond_price long_term_return cdf",
}
"""Against simulation. `test_nodes` does the same for prices, and `tests/models` asks each family more."""

DERIVATIVES = {
    "Vasicek": f"{EVERYTHING} simulate",
    "CIR": "bond_price quantile simulate",
    "HullWhite": "bond_price",
    "MeanRevertingLognormal": "bond_price simulate",
    "RandomizedRegimes": "rate_moment",
    "SemiMarkov-Vasicek": "statistics bond_price regime_probabilities simulate",
    "SemiMarkov-CIR": "rate_moment bond_price",
    "SemiMarkov-Diffusion": "bond_price",
    "QuadraticRegimes": "rate_moment bond_price",
    "Diffusion": "cdf simulate",
    "TwoFactorDiffusion": "bond_price",
    "GaussianFactors": "bond_price simulate",
    "SemiMarkov-GaussianFactors": "rate_moment bond_price",
    "Floored": "bond_price",
    "Transformed": "bond_price",
    "FittedToCurve": "rate_moment",
}
"""Under `jit` and `vmap`, in forward and in reverse mode."""

SECOND_DERIVATIVES = {
    "Vasicek": "long_run par_yield long_term_variance quantile",
    "CIR": "bond_price quantile",
    "MeanRevertingLognormal": "bond_price",
    "RandomizedRegimes": "rate_moment",
    "SemiMarkov-Vasicek": "bond_price",
    "SemiMarkov-CIR": "bond_price",
    "QuadraticRegimes": "bond_price",
    "GaussianFactors": "bond_price",
}

IN_32_BITS = {
    "Vasicek": f"{EVERYTHING} simulate",
    "CIR": "bond_price quantile simulate",
    "HullWhite": "bond_price",
    "MeanRevertingLognormal": "long_run bond_price",
    "RandomizedRegimes": "rate_moment simulate",
    "SemiMarkov-Vasicek": "long_run bond_price simulate",
    "SemiMarkov-CIR": "rate_moment bond_price",
    "SemiMarkov-Diffusion": "bond_price",
    "QuadraticRegimes": "rate_moment bond_price quantile simulate",
    "Diffusion": "rate_moment quantile simulate",
    "TwoFactorDiffusion": "bond_price",
    "GaussianFactors": "bond_price simulate",
    "SemiMarkov-GaussianFactors": "rate_moment bond_price",
    "Floored": "bond_price",
    "Transformed": "bond_price",
    "FittedToCurve": "bond_price",
}

NEWEST = {
    "Vasicek": "statistics bond_price simulate",
    "CIR": "quantile",
    "MeanRevertingLognormal": "bond_price",
    "RandomizedRegimes": "rate_moment",
    "SemiMarkov-Vasicek": "bond_price",
    "SemiMarkov-CIR": "rate_moment",
    "QuadraticRegimes": "bond_price",
    "GaussianFactors": "bond_price",
}
"""CI repeats the answers and the 32-bit answers among these on the newest JAX, with XLA's defaults."""

SAMPLERS = ("Vasicek", "CIR", "RandomizedRegimes", "SemiMarkov-Vasicek", "SemiMarkov-CIR", "QuadraticRegimes")
"""One regime with one draw a step and with many; random levels; linear and general sojourns; and periods."""


def _marks(name, is_newest):
    return [thorough] * (name != USUAL) + [pytest.mark.newest] * is_newest


def models(*names, newest=()):
    """Cases for these models, or else for all."""
    return [pytest.param(name, marks=_marks(name, name in newest)) for name in names or MODELS]


def pairs(table, newest=None):
    """Cases of a model and a question. Those that are also in the second table run on the newest JAX too."""
    return [
        pytest.param(name, question, marks=_marks(name, question in (newest or {}).get(name, "").split()))
        for name, questions in table.items()
        for question in questions.split()
    ]

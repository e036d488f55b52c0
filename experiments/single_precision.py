"""What 32-bit floats lose: the largest difference from 64 bits, for each model and kind of answer."""

import warnings
from collections.abc import Callable, Sequence

import jax
import numpy as np

import jaxrates as jxr

from .catalogue import MODELS, QUESTIONS, questions_of
from .common import options, table

YEARS = np.array([0.25, 1, 2, 5, 10, 20, 30])
MOMENTS = ("rate_moment", "product_moment", "covariance", "long_term_return", "long_term_variance", "quantile")


def both(answer: Callable[[], object]) -> tuple[np.ndarray, np.ndarray]:
    with jax.enable_x64(False):
        rough = np.asarray(answer(), float)
    with jax.enable_x64(True):
        return rough, np.asarray(answer())


def losses(name: str) -> list[str]:
    def worst(questions: Sequence[str], floor: float) -> str:
        pairs = [
            both(lambda question=question: QUESTIONS[question](MODELS[name]()))
            for question in questions
            if question in questions_of(name)
        ]
        gaps = [(abs(rough - exact) / np.maximum(abs(exact), floor)).max() for rough, exact in pairs]
        return f"{np.max(gaps):.0e}" if gaps else ""

    # The compiled code of all models would take more memory mappings than Linux allows a process.
    jax.clear_caches()
    yields = both(lambda: MODELS[name]().zero_rate(YEARS))
    paths = both(lambda: MODELS[name]().simulate(jax.random.key(0), paths=1000, years=50).rates)
    gaps = 1e4 * abs(paths[0] - paths[1]).max(1)
    return [
        name,
        f"{1e4 * abs(yields[0] - yields[1]).max():.1g}",
        worst(MOMENTS, 0),
        worst(("statistics", "long_run"), 0.1),
        f"{np.median(gaps):.1g}",
        f"{np.mean(gaps > 1):.1%}",
    ]


def fit() -> None:
    def fitted() -> np.ndarray:
        loss = jxr.MomentLoss(jxr.example_rates().history("10y"))
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Calibrating in 32-bit")
            model = jxr.calibrate(MODELS["RandomizedRegimes"](), loss, free=["speed", "sigma", "new_level"]).model
        return np.array([model.speed, model.sigma, model.new_level.mean, model.new_level.log_std])

    rough, exact = both(fitted)
    print(f"\nThe parameters of a moment fit of RandomizedRegimes differ by {abs(rough / exact - 1).max():.0e}.")


def main(arguments: Sequence[str] | None = None) -> None:
    quick = options(__doc__, arguments).quick
    header = ["", "yields, bp", "moments, relative", "statistics", "typical path, bp", "paths off by 1 bp"]
    table("32 bits against 64", header, [losses(name) for name in (["Vasicek"] if quick else MODELS)])
    if not quick:
        fit()


if __name__ == "__main__":
    main()

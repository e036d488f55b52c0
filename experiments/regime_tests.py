"""Does the 3-month yield have two regimes, and do they age? And how often does that test reject a true model?"""

import time
import warnings
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from scipy import stats

import jaxrates as jxr

from .common import options, table

ONE, TWO = "vasicek", "semi-markov-vasicek"


def fitted(name: str, history: jxr.History, **chosen: Any) -> jxr.Fit:
    return jxr.fit_model(name, history, match="likelihood", **chosen)


def tested(title: str, simple: jxr.Fit, rich: jxr.Fit, replications: int) -> None:
    began = time.perf_counter()
    test = jxr.likelihood_ratio_test(simple, rich, replications=replications)
    print(
        f"\n{title}\n{jxr.compare_fits([simple, rich])}\n{test} It took {time.perf_counter() - began:.0f} s.",
        flush=True,
    )


def size(histories: int) -> None:
    """Each history has one regime, and gets the whole of a user's work. With 39 replications, 5% and 10% are exact."""
    truth, p_values, statistics = jxr.Vasicek(r0=0.04, speed=0.2, level=0.045, sigma=0.012), [], []
    for number, rates in enumerate(np.asarray(truth.simulate(jax.random.key(1), paths=histories, years=20).rates)):
        history = jxr.History(rates=rates, dt=1 / 12)
        with warnings.catch_warnings(action="ignore"):
            fits = fitted(ONE, history), fitted(TWO, history)
            test = jxr.likelihood_ratio_test(*fits, replications=39, key=jax.random.key(100 + number))
        p_values.append(test.p_value)
        statistics.append(test.statistic)
    tests = {"bootstrap": np.array(p_values), "chi-squared": stats.chi2.sf(statistics, 5)}
    rows = [
        [name, *(f"{np.mean(values <= level):.1%}" for level in (0.05, 0.1, 0.5))] for name, values in tests.items()
    ]
    table(f"Rejections of one regime in {histories} histories of 20 years", ["", "at 5%", "at 10%", "at 50%"], rows)


def main(arguments: Sequence[str] | None = None) -> None:
    own, rates = options(__doc__, arguments, ("regimes", "ageing", "size")), jxr.example_rates()
    if "regimes" in own.only:
        history = rates.history("3m")
        tested("One regime against two", fitted(ONE, history), fitted(TWO, history), 39 if own.quick else 199)
    if "ageing" in own.only and not own.quick:
        # A filter over ages costs the square of the number of dates.
        history = rates.history("3m", frequency="quarterly")
        tested(
            "Exponential durations against gamma", fitted(TWO, history), fitted(TWO, history, durations="gamma"), 199
        )
    if "size" in own.only and not own.quick:
        size(200)


if __name__ == "__main__":
    main()

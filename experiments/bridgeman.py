"""Bridgeman (2006, 2008): what the papers print, beside what holds."""

from collections.abc import Sequence

import jax
import numpy as np

import jaxrates as jxr

from .common import options, sampled, table

DT = 1 / 12
# The monthly 10-year Treasury yield of H.15, 1953-04 to 2008-05.
MEAN, STD, LOG_VOLATILITY = 0.0644142, 0.0267902, 0.131183
# F, α, β, σ_T and the kurtosis ratio of the 2008 paper. It gives no σ: these match history's log volatility.
SETS = [
    (0.3993, 3, 0.5, 0.6512, "58%", 0.1081),
    (0.1813, 2.5, 1.25, 0.6095, "74%", 0.1285),
    (0.1136, 2, 2.07, 0.5587, "90%", 0.1305),
]


def tails(paths: int) -> None:
    rows = []
    for reversion, shape, scale, log_std, printed, sigma in SETS:
        model = jxr.RandomizedRegimes(
            r0=MEAN,
            speed=-np.log1p(-reversion),
            level=MEAN,
            sigma=sigma,
            new_level=jxr.LogNormal(mean=MEAN, log_std=log_std),
            duration=jxr.Gamma(shape=shape, scale=scale),
        )
        mean, second, third, fourth = (float(model.rate_moment(np.inf, order)) for order in (1, 2, 3, 4))
        w = second / mean**2
        lognormal = (second - mean**2) ** 2 * (w**4 + 2 * w**3 + 3 * w**2 - 3)
        exact = fourth - 4 * mean * third + 6 * mean**2 * second - 3 * mean**4
        rates = np.asarray(model.simulate(jax.random.key(0), paths=paths, years=100, dt=100).rates[:, -1])
        scores = (np.log(rates) - np.log(rates).mean()) / np.log(rates).std()
        by_sampling = sampled(100 * (rates - mean) ** 4 / lognormal, 0)
        rows.append([reversion, printed, f"{exact / lognormal:.0%}", by_sampling, f"{np.mean(scores**4):.2f}"])
    header = ["F", "printed", "exact", "sampled, %", "kurtosis of ln r"]
    table("2008: long-run kurtosis, as a share of that of a lognormal with the same variance", header, rows)


def fixed_level() -> None:
    def discrete(reversion: float, sigma: float, **others: float) -> jxr.MeanRevertingLognormal:
        return jxr.MeanRevertingLognormal.from_discrete(
            reversion=reversion, sigma=sigma, dt=DT, r0=MEAN, level=MEAN, **others
        )

    def printed_fit(sigma_obs: float) -> jxr.MeanRevertingLognormal:
        reversion = 1 - (1 - sigma_obs**2 * DT / np.log1p((sigma_obs / MEAN) ** 2)) ** (1 / (2 * DT))
        return discrete(reversion, sigma_obs / (1 - reversion) ** DT)

    variance = np.log1p((STD / MEAN) ** 2)
    speed = -np.log1p(-(LOG_VOLATILITY**2) * DT / (2 * variance)) / DT
    models = {
        "(2.3.5), σ_obs the volatility": printed_fit(LOG_VOLATILITY),
        "(2.3.5), σ_obs the std": printed_fit(STD),
        "corrected": jxr.MeanRevertingLognormal(r0=MEAN, speed=speed, level=MEAN, sigma=np.sqrt(2 * speed * variance)),
    }
    rows = [[name, model.statistics().std, model.statistics().log_volatility] for name, model in models.items()]
    table("2006: the fit of a fixed level", ["", "std", "log volatility"], [["history", STD, LOG_VOLATILITY], *rows])

    kept = 0.6**DT
    matched = discrete(0.4, LOG_VOLATILITY / kept).statistics().log_volatility
    table("2006 (2.1.4): log volatility at F = 0.4", ["intended", "obtained"], [[LOG_VOLATILITY, matched]])

    noise = 0.2**2 * DT * kept**2 / (1 - kept**2)
    printed, limit = (MEAN**2 * np.exp(share * noise) * np.expm1(share * noise) for share in (0.5, 1))
    computed = discrete(0.4, 0.2, compensation=0.0).statistics().std ** 2
    table("2006 (2.3.9): long-run variance", ["printed", "limit of (2.3.1)", "jaxrates"], [[printed, limit, computed]])


def asides(start: str) -> None:
    """Two ideas that the 2006 paper leaves in words: a credibility-weighted level, and volatility by a regime's age."""
    history = jxr.example_rates().history("10y", start=start)
    fit = jxr.fit_model("randomized-regimes", history, match="likelihood")
    model, ages = fit.model, np.asarray(jxr.LikelihoodLoss(history).smoothed(fit.model))
    levels = np.asarray(model.level * model.level_spread)
    rows = [[history.rates[-1], history.rates[-120:].mean(), model.level, levels[0], levels[-1], model.first_switch]]
    table("Today's level", ["last rate", "ten years' mean", "filtered mean", "lowest 16th", "highest", "its age"], rows)

    squares, rows = np.diff(np.log(history.rates)) ** 2 / DT, []
    for first, last in ((0, 1), (1, 3), (3, 10), (10, 100)):
        probabilities = ages[:, 12 * first : 12 * last].sum(1)
        rows.append(
            [f"{first} to {last}", f"{probabilities.sum():.0f}", np.sqrt(np.average(squares, weights=probabilities))]
        )
    table("Log volatility by the years since the last switch, as smoothed", ["years", "months", "volatility"], rows)


def main(arguments: Sequence[str] | None = None) -> None:
    quick = options(__doc__, arguments).quick
    tails(20_000 if quick else 2_000_000)
    fixed_level()
    asides("2005" if quick else "1953")


if __name__ == "__main__":
    main()

"""Bridgeman: a switch inside a step, the variance of ln r, the drift D and the third Edgeworth approximation."""

import math

import numpy as np
from scipy import stats
from scipy.integrate import quad, simpson

import jaxrates as jxr

from ..bridgeman import DT, MEAN, SETS
from ..bridgeman_samples import moments_of_squares
from .row import Row

TITLE = "Bridgeman (2006, 2008)"
# The first parameter set of 2008.
REVERSION, SHAPE, SCALE, LOG_STD, _, SIGMA = SETS[0]
SPEED = -math.log1p(-REVERSION)


def inside_a_step() -> Row:
    """With no noise, the level moves from 2% to 6% in the middle of the first month."""
    speed, switch = 0.3, DT / 2

    def rate(since: float) -> float:
        return 0.06 * (0.02 / 0.06) ** math.exp(-speed * (DT - since))

    level = jxr.Steps(times=[switch], values=[0.02, 0.06])
    truth = jxr.MeanRevertingLognormal(r0=0.02, speed=speed, level=level, sigma=0).rate_moment(DT)
    label = "2006 (2.4.13): r after a month with a switch inside"
    return Row(label, rate(DT * (switch // DT)), rate(switch), truth, "MeanRevertingLognormal")


def log_variance() -> Row:
    """With σ = σ_T = 0 only the date of the first switch is random: the level moves from 2% to 6%."""
    speed, wait, t, gap = 0.3, 10, 10, math.log(0.02 / 0.06)
    printed = 0.0  # One of its two terms has the factor σ², and the other σ_T².

    def weight(power: int) -> float:
        """E q^(power · (t − t₁)⁺)."""
        return math.exp(-t / wait) + quad(lambda s: math.exp(-s / wait - power * speed * (t - s)) / wait, 0, t)[0]

    # ln(r / 6%) is a Vasicek process with two regimes. It is divided by 100 to pass for a rate.
    dynamics = jxr.Vasicek(r0=gap / 100, speed=[speed] * 2, level=[gap / 100, 0], sigma=[0.0] * 2)
    model = jxr.SemiMarkov.from_generator(dynamics=dynamics, generator=[[-1 / wait, 1 / wait], [0, 0]])
    corrected = printed + gap**2 * (weight(2) - weight(1) ** 2)
    return Row("2006 (2.6.6): Var ln r(10)", printed, corrected, 1e4 * model.covariance(t, 0), "SemiMarkov", 1e-7)


def exact_moment(order: int, sigma: float) -> float:
    """E r^order in the long run, with no compensation. Given the dates of the switches, ln r is normal."""
    years, law = np.linspace(0, 40, 1001), stats.gamma(SHAPE, scale=SCALE)
    kept, spread = np.exp(-SPEED * years), (order * LOG_STD) ** 2 / 2
    # The trapezoid rule suffices for a whole regime, whose density is flat at zero.
    whole = years[1] * law.pdf(years)
    # E exp(spread · Σe²) over the regimes before a switch so many years ago. Beyond the grid they have no weight.
    before = np.ones_like(years)
    for index in range(len(years) - 2, -1, -1):
        factors = np.exp(spread * (kept[index] - kept[index:]) ** 2) * before[index:]
        before[index] = 1 + whole[: len(factors)] @ (factors - 1)
    levels = simpson(law.sf(years) / law.mean() * np.exp(spread * (1 - kept) ** 2) * before, x=years)
    return math.exp(order * (math.log(MEAN) - LOG_STD**2 / 2) + (order * sigma) ** 2 / (4 * SPEED)) * levels


def long_run_drift(variance: float) -> float:
    """The 2008 D as t → ∞ and dt → 0, with `variance` before its second term."""
    return -(SIGMA**2) / 4 + SPEED * variance / 2 * (1 - moments_of_squares(SPEED, SHAPE, SCALE)[1])


def drift() -> list[Row]:
    # D allows for the mean of Σe² alone. Its higher moments make up the rest.
    squares = moments_of_squares(SPEED, SHAPE, SCALE)
    series = sum((LOG_STD**2 / 2) ** m * moment / math.factorial(m) for m, moment in enumerate(squares))
    exact = -(SIGMA**2) / 4 + SPEED * (LOG_STD**2 / 2 - math.log(series))
    printed, mended, corrected = (
        exact_moment(1, SIGMA) * math.exp(drift / SPEED)
        for drift in (long_run_drift(SIGMA**2), long_run_drift(LOG_STD**2), exact)
    )
    return [
        Row("2008 D, with σ²: the long-run mean", printed, corrected, MEAN, "the intended mean", 1e-6),
        Row("2008 D, with σ_T²: the long-run mean", mended, corrected, MEAN, "the intended mean", 1e-6),
    ]


def edgeworth() -> Row:
    order, sigma, squares = 4, 0.12, moments_of_squares(SPEED, SHAPE, SCALE)
    noise = sigma**2 / (2 * SPEED)
    variance, mu4, mu6, mu8 = (
        normal * sum(math.comb(m, n) * noise ** (m - n) * LOG_STD ** (2 * n) * squares[n] for n in range(m + 1))
        for m, normal in enumerate((1, 3, 15, 105), 1)
    )
    wide = order**2 * variance

    def third(power: int) -> float:
        return math.exp(order * (math.log(MEAN) - LOG_STD**2 / 2) + wide / 2) * (
            1
            + order**4 / math.factorial(4) * (mu4 - 3 * variance**2) * (1 - wide / 2 + 3 * wide**2 / 24)
            + order**6 / math.factorial(6) * (mu6 - 15 * variance**3) * (1 - wide / 2)
            + order**8 / math.factorial(8) * (mu8 - 105 * variance ** (power / 2))
        )

    truth = exact_moment(order, sigma)
    return Row("2008 Edgeworth, 105σ⁶: E r⁴", third(6), third(8), truth, "the renewal equation", 2e-3)


def rows() -> list[Row]:
    return [inside_a_step(), log_variance(), *drift(), edgeworth()]

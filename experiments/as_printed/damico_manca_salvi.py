"""D'Amico, Manca and Salvi: the renewal equations, the formulas within one regime, and the Monte Carlo step."""

import math

from scipy import stats
from scipy.integrate import quad

import jaxrates as jxr

from .row import Row

TITLE = "D'Amico, Manca and Salvi"
R0, SPEED, LEVEL, SIGMA = 0.03, 0.15, 0.05, 0.02


def mean(t: float) -> float:
    return LEVEL + (R0 - LEVEL) * math.exp(-SPEED * t)


def variance(t: float) -> float:
    return SIGMA**2 * -math.expm1(-2 * SPEED * t) / (2 * SPEED)


def first_switch() -> Row:
    """With r = 0 every bond is worth 1, so the weights of no switch and of a first switch must sum to 1."""
    t, maturity, law = 5, 10, stats.gamma(2)
    printed, corrected = (law.sf(maturity - t) + law.sf(t - shift) - law.sf(maturity - shift) for shift in (0, t))
    return Row("(2.5), (2.30): the sum of the weights", printed, corrected, 1, "a bond at r = 0")


def products() -> list[Row]:
    """Two identical regimes, with exponential durations: the switches must change nothing."""
    s, h, rate = 5, 1, 0.5

    def library(sigma: float) -> float:
        dynamics = jxr.Vasicek(r0=R0, speed=[SPEED] * 2, level=[LEVEL] * 2, sigma=[sigma] * 2)
        model = jxr.SemiMarkov.from_generator(dynamics=dynamics, generator=[[-rate, rate], [rate, -rate]])
        # The covariance is compiled already, for Bridgeman, and the means are Vasicek's.
        return float(model.covariance(s, h)) + mean(s) * mean(s + h)

    def middle_term(share: float) -> float:
        """(2.15) unrolled to the last switch before s. The middle term keeps `share` of the covariance since then."""
        kept = math.exp(-rate * h) + share * -math.expm1(-rate * h)

        def given(age: float) -> float:
            covariance = variance(s - age) * math.exp(-2 * SPEED * age) + kept * variance(age)
            return mean(s) * mean(s + h) + covariance * math.exp(-SPEED * h)

        return math.exp(-rate * s) * given(s) + quad(lambda age: rate * math.exp(-rate * age) * given(age), 0, s)[0]

    # As printed each switch, at τ, adds s − τ to the lag. Campbell's formula averages exp(−speed · lag) over them.
    shrunk = math.exp(rate * quad(lambda tau: math.expm1(-SPEED * (s - tau)), 0, s)[0])
    printed, corrected = (mean(s) * (LEVEL + (mean(s + h) - LEVEL) * factor) for factor in (shrunk, 1))
    return [
        Row("Theorem 2.5, middle term: E r(5) r(6)", middle_term(0), middle_term(1), library(SIGMA), "SemiMarkov"),
        Row("(2.15), (2.32), last term: the same at σ = 0", printed, corrected, library(0.0), "SemiMarkov"),
    ]


def vasicek() -> list[Row]:
    model = jxr.Vasicek(r0=R0, speed=SPEED, level=LEVEL, sigma=SIGMA)

    def bond(noise: float, t: float = 30) -> float:
        gone = -math.expm1(-SPEED * t)
        return math.exp(
            (noise / SPEED**2 - LEVEL) * t
            - (noise / SPEED**3 + (R0 - LEVEL) / SPEED) * gone
            - noise / (2 * SPEED**3) * gone**2
        )

    printed = SIGMA**2 * math.exp(-SPEED)
    corrected = mean(5) * mean(6) + variance(5) * math.exp(-SPEED)
    return [
        Row("(2.29): a 30-year bond", bond(SIGMA**2), bond(SIGMA**2 / 2), model.bond_price(30), "Vasicek"),
        Row("(2.33): E r(5) r(6)", printed, corrected, model.product_moment(5, 1), "Vasicek"),
    ]


def hull_white() -> list[Row]:
    """Constant coefficients, so k(t) = speed · t."""
    t, drift = 10, SPEED * LEVEL
    model = jxr.HullWhite(r0=R0, drift=drift, speed=SPEED, sigma=SIGMA)

    def bracket(s: float) -> float:
        return R0 + drift * math.expm1(SPEED * s) / SPEED

    def spread(u: float, start: float) -> float:
        return (math.exp(SPEED * u) * SIGMA * quad(lambda s: math.exp(-SPEED * s), start, t)[0]) ** 2

    means = math.exp(-SPEED * t) * quad(bracket, 0, t)[0], quad(lambda s: math.exp(-SPEED * s) * bracket(s), 0, t)[0]
    variances = quad(lambda u: spread(u, 0), 0, t)[0], quad(lambda u: spread(u, u), 0, t)[0]
    printed, corrected = (math.exp(-n * means[1] + n**2 * variances[1] / 2) for n in (1, 2))
    return [
        Row("(2.38): E ∫ r over 10 years", *means, t * model.long_term_return(t), "HullWhite"),
        Row("(2.39): Var ∫ r", *variances, t**2 * model.long_term_variance(t), "HullWhite"),
        Row("(2.40): the discount's second moment", printed, corrected, model.discount_moment(t, 2), "HullWhite"),
    ]


def cir() -> Row:
    t, n, sigma = 10, 2, 0.1
    gamma = math.sqrt(SPEED**2 + 2 * sigma**2 * n)
    below = gamma - SPEED + math.exp(gamma * t) * (gamma + SPEED)
    front = (2 * gamma * math.exp(t * (gamma + SPEED) / 2) / below) ** (2 * SPEED * LEVEL / sigma**2)
    printed, corrected = (front * math.exp(-R0 * 2 * order * math.expm1(gamma * t) / below) for order in (1, n))
    truth = jxr.CIR(r0=R0, speed=SPEED, level=LEVEL, sigma=sigma).discount_moment(t, n)
    return Row("(2.45): the same for CIR, σ = 0.1", printed, corrected, truth, "CIR")


def monte_carlo() -> list[Row]:
    """Step 4, by months."""

    def after_a_year(kept: float) -> float:
        rate = R0
        for _ in range(12):
            rate = LEVEL + kept * (rate - LEVEL)
        return rate

    printed, corrected = after_a_year(math.exp(-SPEED)), after_a_year(math.exp(-SPEED / 12))
    truth = jxr.Vasicek(r0=R0, speed=SPEED, level=LEVEL, sigma=SIGMA).rate_moment(1)
    horizon, switch = 10, 3
    return [
        Row("Step 4: the mean after 12 monthly steps", printed, corrected, truth, "Vasicek"),
        Row("Step 4: the year a regime's steps end", max(horizon, switch - 1), min(horizon, switch), 3, "its switch"),
    ]


def rows() -> list[Row]:
    return [first_switch(), *products(), *vasicek(), *hull_white(), cir(), *monte_carlo()]

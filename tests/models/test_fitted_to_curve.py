import jax
import numpy as np
import pytest

import jaxrates as jxr
from tests.helpers import KEY, check_gradient, close, semi_markov, thorough_case, vasicek, within_errors

CURVE = jxr.Curve.from_zero_rates([0.25, 1, 2, 5, 8], [-0.004, 0.01, 0.025, 0.04, 0.037])


def test_without_noise_paths_discount_as_the_curve_does():
    hull_white = jxr.HullWhite(r0=0.01, drift=jxr.Steps([3], [0.002, 0.01]), speed=0.1, sigma=0)
    scenarios = jxr.FittedToCurve(model=hull_white, curve=CURVE).simulate(KEY, paths=2, years=10, record=["discount"])
    close(scenarios.discount[0], CURVE.bond_price(scenarios.times))
    close(scenarios.rates[0, :-1], -12 * np.diff(np.log(CURVE.bond_price(scenarios.times))), 1e-10)


@pytest.mark.parametrize(
    "inner",
    [vasicek(risk_premium=0.2), thorough_case(semi_markov())],
    ids=lambda inner: type(inner).__name__,
)
def test_prices_are_the_curves_and_paths_agree(inner):
    model, years = jxr.FittedToCurve(model=inner, curve=CURVE), np.arange(11.0)
    close(model.bond_price(years / 3), CURVE.bond_price(years / 3), 1e-15)
    neutral, real = (
        model.simulate(KEY, paths=50_000, years=10, dt=1, measure=measure, record=["discount"])
        for measure in ("risk_neutral", "real_world")
    )
    within_errors(neutral.discount, CURVE.bond_price(years))
    # The shifted rate is the one that those factors discount: E[D r] is the price times the forward rate.
    within_errors((neutral.discount * neutral.rates)[:, 3], 0.05 * CURVE.bond_price(3))
    within_errors(real.rates**2, model.rate_moment(years, 2))
    within_errors(real.discount**2, model.discount_moment(years, 2))


def test_over_vasicek_it_is_the_textbook_hull_white_model():
    model, forward = jxr.FittedToCurve(model=vasicek(), curve=CURVE), np.array([0.05, 0.032])
    mean = forward + 0.02**2 / (2 * 0.15**2) * np.expm1(-0.15 * np.array([3, np.inf])) ** 2
    close(model.statistics([3, np.inf]).mean, mean)
    close(model.quantile([3, np.inf], 0.5), mean)
    close(model.cdf(3, mean[0]), 0.5)
    assert model.rate_moment(0) == pytest.approx(-0.004) and model.zero_rate(0) == -0.004
    check_gradient(lambda model: model.rate_moment(3.0, 2) + model.long_term_return(3.0), model, modes=[jax.jacrev])

import jax
import numpy as np
import pytest

import jaxrates as jxr
from jaxrates._core.parameters import reordered
from tests.helpers import close, quadratic, semi_markov, thorough, vasicek

YEARS = np.arange(1.0, 31)
CURVE = jxr.Curve.from_zero_rates(YEARS, vasicek().zero_rate(YEARS))


def two_regimes(order, **changes):
    values = {"speed": [0.3, 0.6], "level": [0.02, 0.07], "sigma": [0.01, 0.02]} | changes
    dynamics = jxr.Vasicek(r0=0.03, **{name: np.array(value)[order] for name, value in values.items()})
    duration = jxr.Exponential(np.array([8.0, 3.0])[order])
    return semi_markov(dynamics=dynamics, duration=duration, regime=order.index(0), age=0)


def test_the_loss_is_in_percentage_points():
    curve = jxr.Curve.from_zero_rates([1, 2], [0.02, 0.06])
    flat = vasicek(level=0.03, sigma=0)
    close(jxr.BondPriceLoss(curve)(flat), 5)
    close(jxr.BondPriceLoss(curve, weights=[3, 1])(flat), 3)
    with pytest.raises(ValueError, match="each of the 2 maturities"):
        jxr.BondPriceLoss(curve, weights=[1])


def test_a_curve_gives_back_its_model_and_frees_r0():
    fit = jxr.calibrate(vasicek(r0=0.01, speed=0.1, sigma=0.01), jxr.BondPriceLoss(CURVE))
    assert fit.converged and fit.free == ("r0", "speed", "level", "sigma") and fit.regime_order is None
    close(jax.tree.leaves(fit.model), jax.tree.leaves(vasicek()), 1e-4)
    assert fit.table[9].name == "10y" and "0.00 bp root mean square" in str(fit)


def test_with_a_history_the_premium_is_free_too():
    history = jxr.example_rates().history("3m")
    fit = jxr.calibrate(vasicek(), jxr.MomentLoss(history) + 2 * jxr.BondPriceLoss(CURVE))
    assert "risk_premium" in fit.free and fit.model.risk_premium != 0 and len(fit.table) == 33


def test_the_order_of_regimes_does_not_matter():
    loss = jxr.BondPriceLoss(jxr.Curve.from_zero_rates(YEARS, two_regimes([0, 1]).zero_rate(YEARS)))
    fits = [
        jxr.calibrate(
            two_regimes(order, level=[0.05, 0.04]),
            loss,
            free=["dynamics.level"],
            bounds={"dynamics.level": (np.array([0.025, 0])[order], 0.15)},
        )
        for order in ([0, 1], [1, 0])
    ]
    assert [fit.regime_order for fit in fits] == [(0, 1), (1, 0)]
    close(*(np.concatenate([np.ravel(leaf) for leaf in jax.tree.leaves(fit.model)]) for fit in fits), 0)
    for fit in fits:
        close(fit.model.dynamics.speed, [0.3, 0.6])
        close(fit.model.dynamics.level[0], 0.025, 1e-5)
        assert fit.loss == loss(fit.model) and "On a bound: dynamics.level[0]" in str(fit)


@thorough
def test_quadratic_regimes_fit_a_curve_and_come_out_sorted():
    loss = jxr.BondPriceLoss(jxr.Curve.from_zero_rates(YEARS, quadratic().zero_rate(YEARS)))
    fit = jxr.calibrate(reordered(quadratic(a0=[0.02, 0.02], state=0.5), [1, 0]), loss, free=["state", "a0", "a2"])
    assert fit.converged and fit.loss < 1e-10 and fit.regime_order == (1, 0)
    close(fit.model.transitions, quadratic().transitions)


def test_a_loss_that_counts_regimes_keeps_their_order():
    fit = jxr.calibrate(two_regimes([0, 1]), lambda model: (model.dynamics.level[0] - 0.1) ** 2)
    assert fit.regime_order is None
    close(fit.model.dynamics.level, [0.1, 0.07], 1e-6)


def test_zero_probabilities_stay_zero_and_a_shared_scalar_is_one_parameter():
    model = jxr.SemiMarkov(
        dynamics=vasicek(level=[0.01, 0.03, 0.05]),
        duration=jxr.Exponential(3),
        transitions=[[0, 0.4, 0.6], [1, 0, 0], [0.2, 0.3, 0.5]],
    )
    theta, build = jxr.unconstrain(model)
    assert theta["dynamics.speed"].shape == theta["duration.mean"].shape == ()
    close(build(theta).transitions, model.transitions)
    moved = build(theta | {"transitions": np.arange(9.0).reshape(3, 3)}).transitions
    assert np.array_equal(moved == 0, model.transitions == 0)
    close(moved.sum(-1), 1)


def test_a_search_goes_back_to_a_better_point_that_it_passed():
    """The Federal Reserve's zero curve of 2006-12-29 (Gürkaynak, Sack and Wright 2007) has two minima."""
    percent = [4.953, 4.7738, 4.6687, 4.6164, 4.6006, 4.6094, 4.634, 4.6676, 4.7056, 4.7444, 4.7816, 4.8155, 4.8448]
    percent += [4.869, 4.8876, 4.9004, 4.9074, 4.9089, 4.9049, 4.8958, 4.882, 4.8636, 4.8411, 4.8148, 4.785, 4.7521]
    percent += [4.7165, 4.6783, 4.6378, 4.5954]
    loss = jxr.BondPriceLoss(jxr.Curve.from_zero_rates(YEARS, np.array(percent) / 100))
    start, bounds = jxr.Vasicek(r0=0.001, speed=0.2, level=0.04, sigma=0.01), {"speed": (0.01, 5), "level": (0, 0.15)}
    fit = jxr.calibrate(start, loss, free=["r0", "speed", "level"], bounds=bounds)

    def least_miss(speed):
        """At one speed, zero rates are linear in the other two."""
        loading = -np.expm1(-speed * YEARS) / (speed * YEARS)
        convexity = (0.01 / speed) ** 2 / 2 * (1 - loading - speed * YEARS * loading**2 / 2)
        return np.linalg.lstsq(np.c_[loading, 1 - loading], percent + 100 * convexity)[1][0] / len(YEARS)

    assert fit.converged
    close(fit.loss, min(map(least_miss, np.geomspace(0.01, 5, 2000))), 1e-4)

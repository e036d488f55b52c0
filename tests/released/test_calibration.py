"""Losses and fits, on Vasicek's model.

A fit is held where the data determine it: to the thresholds at which the search stops, and never by its steps.
"""

import functools

import jax
import numpy as np
import optax
import pytest

import jaxrates as jxr

from .models import MODELS
from .pins import BP, close, hold, hold_likelihood_fit, hold_loss, hold_parameters

FREE = ("speed", "level", "sigma")
CURVE_BOUNDS = {"level": (-0.02, 0.15), "speed": (0.01, 5), "sigma": (0, 0.05)}


@functools.cache
def history(tenor="10y"):
    return jxr.example_rates().history(tenor, start="1962", end="2008-05")


def start():
    return jxr.Vasicek(r0=0.04, speed=0.2, level=0.05, sigma=0.01)


def test_moment_losses():
    names = ["mean", "std", "skewness", "kurtosis", "sixth_moment", "autocorrelation(1)", "quantile(0.05)"]
    losses = [
        jxr.MomentLoss(history=history()),
        jxr.MomentLoss(history(), statistics=names, window=False),
        jxr.MomentLoss(history(), weights={"mean": 10}),
        jxr.MomentLoss(history(), ["mean", "std"], weights=[1, 3], targets={"mean": 0.04}),
        jxr.MomentLoss(targets={"mean": 0.04, "volatility": 0.012, "autocorrelation(5)": 0.5}, dt=0.25),
    ]
    hold("moment losses", [loss(start()) for loss in losses], 1e-8)


def test_curve_losses():
    curve = jxr.example_rates().curve("2013-12")
    losses = [jxr.BondPriceLoss(curve=curve), jxr.BondPriceLoss(curve, weights=np.arange(1, 11))]
    hold("curve losses", [loss(start()) for loss in losses], 1e-7)


def test_losses_add_and_scale():
    moments, curve = jxr.MomentLoss(history()), jxr.BondPriceLoss(jxr.example_rates().curve("2013-12"))
    total = 2 * moments + curve * 0.5 + (lambda model: (model.speed - 0.1) ** 2)
    close(total(start()), 2 * moments(start()) + curve(start()) / 2 + 0.01)


@pytest.mark.parametrize("name", ["vasicek", "cir", "hull-white", "lognormal"])
def test_likelihood(name):
    model, loss = MODELS[name](), jxr.LikelihoodLoss(history=history())
    # CIR's density needs a Bessel function, of no stated accuracy.
    rtol = 2e-6 if name == "cir" else 1e-9
    hold(f"{name}: likelihood", [loss.log_likelihood(model=model), loss(model)], rtol)
    later = loss.at_last_date(model=model)
    assert type(later) is type(model)
    close([later.r0, later.speed, later.sigma], [history().rates[-1], model.speed, model.sigma])


def test_a_weighted_likelihood():
    loss = jxr.LikelihoodLoss(history(), weights=np.linspace(0, 2, len(history().rates) - 1))
    hold("weighted likelihood", loss(start()), 1e-9)


def test_the_filter_of_a_markov_chain():
    model, loss = MODELS["markov"](), jxr.LikelihoodLoss(history())
    hold("markov: likelihood", loss.log_likelihood(model), 1e-9)
    filtered, smoothed = loss.filtered(model=model), loss.smoothed(model=model)
    assert filtered.shape == smoothed.shape == (556, 2)
    hold("markov: filter", [filtered[::111], smoothed[::111]], 0, 1e-9)
    later = loss.at_last_date(model)
    assert isinstance(later, jxr.SemiMarkov)
    close(later.dynamics.r0, history().rates[-1])
    hold("markov: last regime", later.regime, 0, 1e-9)
    hold("markov: from the last date", later.zero_rate([1, 5, 10]), 0, 0.02 * BP)


def test_a_fit_to_moments():
    loss = jxr.MomentLoss(history())
    fit = jxr.calibrate(model=start(), loss=loss)
    assert isinstance(fit, jxr.Fit) and isinstance(fit.model, jxr.Vasicek) and fit.start == start()
    assert fit.converged and isinstance(fit.message, str) and fit.loss < 1e-12
    hold_parameters("moment fit", fit.parameters, FREE, 2e-5)
    close([getattr(fit.model, path) for path in FREE], [fit.parameters[path] for path in FREE])
    close([fit.parameters["r0"], fit.parameters["risk_premium"]], [0.04, 0])
    assert set(fit.free) == set(FREE) and not fit.on_bounds and not fit.undetermined
    assert (fit.log_likelihood, fit.aic, fit.bic, fit.regime_order) == (None,) * 4
    assert fit.steps > 0 and np.nanmin(fit.trace) < 1e-12 and len(fit.start_losses) == 1

    assert [row.name for row in fit.table] == ["mean", "std", "volatility"]
    for name, target, fitted, miss in fit.table:
        close(target, getattr(history().statistics(), name))
        close([fitted, miss], [target, 0], atol=4e-6)
    assert all(path in text for path in FREE for text in (str(fit), fit.summary()))
    # These come from 1,000 simulated windows.
    hold_parameters("moment fit: errors", fit.standard_errors, FREE, 0.2)


def test_a_history_among_simulated_windows():
    model = jxr.Vasicek(r0=0.04, speed=0.12, level=0.07, sigma=0.012)
    places = {row.name: row for row in jxr.MomentLoss(history()).among_windows(model=model).rows}
    rows = [places[name] for name in ("mean", "std", "kurtosis", "volatility")]
    close([row.observed for row in rows], [getattr(history().statistics(), row.name) for row in rows])
    hold("windows: spread", [[row.low, row.median, row.high] for row in rows], 0.08)
    hold("windows: ranks", [row.rank for row in rows], 0, 0.07)

    loss = jxr.MomentLoss(history(), window=True, windows=400, key=jax.random.key(3))
    hold("windows: root of the loss", loss(start()) ** 0.5, 0, 0.02)


def test_a_fit_by_likelihood():
    fit = jxr.calibrate(start(), jxr.LikelihoodLoss(history()))
    assert fit.converged
    hold_likelihood_fit("likelihood fit", fit.log_likelihood, fit.parameters, fit.standard_errors, FREE)
    close([fit.aic, fit.bic], np.array([6, 3 * np.log(556)]) - 2 * fit.log_likelihood)
    close(fit.loss, -fit.log_likelihood / 556)


def test_free_parameters_and_bounds():
    fit = jxr.calibrate(start(), jxr.MomentLoss(history()), free=["speed", "level"], bounds={"speed": (0.15, None)})
    assert fit.converged and set(fit.free) == {"speed", "level"} and tuple(fit.on_bounds) == ("speed",)
    hold_parameters("bounded fit", fit.parameters, FREE, 1e-3)
    hold_loss("bounded fit: loss", fit.loss)


def test_a_fit_to_a_curve_from_several_starts():
    curve = jxr.example_rates().curve("2013-12")
    mesh = jax.make_mesh((jax.device_count(),), ("batch",))
    fit = jxr.calibrate(
        start(), jxr.BondPriceLoss(curve), bounds=CURVE_BOUNDS, starts=4, key=jax.random.key(1), mesh=mesh
    )
    assert fit.converged and set(fit.free) == {"r0", *FREE} and len(fit.start_losses) == 4
    hold_loss("curve fit: loss", fit.loss)
    assert all(lower <= fit.parameters[path] <= upper for path, (lower, upper) in CURVE_BOUNDS.items())
    _, targets, fitted, misses = zip(*fit.table, strict=True)
    close([targets, fitted], [curve.rates, fit.model.zero_rate(curve.maturities)])
    close(misses, 100 * np.subtract(fitted, targets), atol=1e-10)


def test_a_joint_fit_frees_the_risk_premium():
    loss = 400 * jxr.MomentLoss(history("1y")) + jxr.BondPriceLoss(jxr.example_rates().curve("2004-12"))
    fit = jxr.calibrate(start(), loss)
    assert fit.converged and set(fit.free) == {"r0", "risk_premium", *FREE}
    hold_loss("joint fit: loss", fit.loss)
    hold_parameters("joint fit", fit.parameters, ["r0", "risk_premium", *FREE], 0.005, 1e-4)


def test_many_fits():
    losses = [jxr.MomentLoss(history(tenor)) for tenor in ("1y", "5y", "10y")]
    fits = jxr.calibrate_many(model=start(), losses=losses)
    assert all(isinstance(fit, jxr.Fit) and fit.converged for fit in fits)
    hold("many fits", [[fit.parameters[path] for path in FREE] for fit in fits], 2e-5)


def test_many_fits_take_the_keywords_of_one():
    fits = jxr.calibrate_many(
        [start(), MODELS["vasicek"]()],
        [jxr.MomentLoss(targets={"mean": mean}) for mean in (0.03, 0.07)],
        free=["level"],
        bounds={"level": (0, 0.2)},
        optimizer=optax.adam(0.05),
        steps=2000,
        starts=2,
        key=jax.random.key(1),
        mesh=jax.make_mesh((jax.device_count(),), ("batch",)),
    )
    close([[fit.model.level, fit.model.sigma] for fit in fits], [[0.03, 0.01], [0.07, 0.02]], 1e-4)


def test_any_function_is_a_loss_and_any_optimiser_serves():
    def loss(model):
        return 1e4 * (model.zero_rate(10) - 0.05) ** 2

    for optimizer in (None, optax.lbfgs(), optax.adam(0.05)):
        fit = jxr.calibrate(start(), loss, free=["level"], optimizer=optimizer, steps=2000)
        close(fit.model.zero_rate(10), 0.05, 1e-4)

    with pytest.warns(UserWarning):
        short = jxr.calibrate(start(), loss, free=["level"], optimizer=optax.adam(1e-3), steps=3)
    assert not short.converged and short.message and short.steps <= 3


def test_a_loop_of_ones_own():
    loss = jxr.MomentLoss(history())
    theta, build = jxr.unconstrain(model=start())
    assert set(theta) == set(FREE)
    close([getattr(build(theta), path) for path in FREE], [0.2, 0.05, 0.01])
    optimizer = optax.adam(0.05)

    @jax.jit
    def step(theta, state):
        updates, state = optimizer.update(jax.grad(lambda theta: loss(build(theta)))(theta), state)
        return optax.apply_updates(theta, updates), state

    state = optimizer.init(theta)
    for _ in range(500):
        theta, state = step(theta, state)
    assert loss(build(theta)) < 1e-8

    theta, build = jxr.unconstrain(start(), free=["speed"], bounds={"speed": (0.1, 1)})
    assert set(theta) == {"speed"}
    assert 0.1 <= build({"speed": theta["speed"] - 30}).speed < build({"speed": theta["speed"] + 30}).speed <= 1

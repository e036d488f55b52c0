import pickle
import sys

import jax
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree

import jaxrates as jxr
from jaxrates._calibration.search import batch
from tests.helpers import KEY, close, compilations, lognormal, semi_markov, thorough, vasicek

TABLE = jxr.example_rates()
YEARS = np.arange(1.0, 31)


def curve(rates):
    return jxr.BondPriceLoss(jxr.Curve.from_zero_rates(YEARS, rates))


def test_a_batch_gives_the_single_fits_in_order_and_survives_a_failure():
    losses = [jxr.MomentLoss(TABLE.history(tenor)) for tenor in ("1y", "5y", "10y")]
    losses.insert(1, jxr.MomentLoss(TABLE.history("1y"), ["log_volatility"]))
    starts = [vasicek(), vasicek(), vasicek(speed=1), vasicek(speed=2)]
    with pytest.warns(UserWarning, match="1 of 4 fits did not converge: 1.*no log_volatility"):
        fits = jxr.calibrate_many(starts, losses)
    assert [fit.converged for fit in fits] == [True, False, True, True] and "log_volatility" in str(fits[1])
    for fit, start, loss in zip(fits[2:], starts[2:], losses[2:], strict=True):
        close(jax.tree.leaves(fit.model), jax.tree.leaves(jxr.calibrate(start, loss).model), 1e-9)
        assert fit.loss == loss(fit.model)
    with compilations() as compiled:
        jxr.calibrate_many(vasicek(sigma=0.01), [losses[3], losses[2], losses[0]])
    assert compiled == []


def test_curves_of_any_maturities_share_one_compilation_and_keep_their_own_errors():
    def noisy(years):
        noise = 2e-4 * np.random.default_rng(0).normal(size=len(years))
        return jxr.BondPriceLoss(jxr.Curve.from_zero_rates(years, vasicek().zero_rate(years) + noise))

    losses, free = [noisy(YEARS), noisy(YEARS[::3]), noisy(YEARS[:12])], ["r0", "speed", "level"]
    alone = [jxr.calibrate(vasicek(), loss, free=free) for loss in losses[:2]]
    with compilations() as compiled:
        fits = jxr.calibrate_many(vasicek(), losses, free=free)
    assert compiled == [] and [len(fit.table) for fit in fits] == [30, 10, 12]
    for fit, single, loss in zip(fits, alone, losses, strict=False):
        close(jax.tree.leaves(fit.model), jax.tree.leaves(single.model), 1e-7)
        close(list(fit.standard_errors.values()), list(single.standard_errors.values()), 1e-5)
        close(fit.loss, loss(fit.model), 1e-9)


def test_starts_that_fit_equally_but_disagree_are_reported():
    loss = jxr.MomentLoss(TABLE.history("10y"), ["mean", "std"])
    fit = jxr.calibrate(vasicek(), loss, starts=6, key=jax.random.key(3))
    assert len(fit.start_losses) == 6 and fit.undetermined == ("speed", "sigma")
    assert "6 of 6 starts reached this loss, but they disagree on speed, sigma." in " ".join(str(fit).split())
    assert np.isinf(fit.standard_errors["speed"]) and 0 < fit.standard_errors["level"] < 0.1


def test_errors_from_a_curve_are_those_of_least_squares():
    noise = 2e-4 * np.random.default_rng(0).normal(size=30)
    fit = jxr.calibrate(vasicek(), curve(vasicek().zero_rate(YEARS) + noise))
    slopes = jax.jacfwd(lambda model: model.zero_rate(YEARS))(fit.model)
    design = np.transpose([getattr(slopes, path) for path in fit.free])
    variance = sum((row.fitted - row.target) ** 2 for row in fit.table) / (30 - 4)
    close(list(fit.standard_errors.values()), np.sqrt(variance * np.diag(np.linalg.inv(design.T @ design))), 1e-5)


def test_a_curve_out_of_reach_is_no_fit():
    with pytest.warns(UserWarning, match="does not reach this curve"):
        fit = jxr.calibrate(vasicek(), curve(0.04 + 0.02 * np.sin(YEARS)))
    assert not fit.converged and np.isfinite(jax.tree.leaves(fit.model)).all()


@thorough
def test_a_lognormal_model_recovers_its_premium_from_a_joint_fit():
    truth = lognormal(risk_premium=0.4)
    found = truth.statistics()
    past = jxr.MomentLoss(targets={name: float(getattr(found, name)) for name in ("mean", "std", "log_volatility")})
    fit = jxr.calibrate(lognormal(r0=0.02, speed=0.5, sigma=0.1), past + curve(truth.zero_rate(YEARS)))
    close(jax.tree.leaves(fit.model), jax.tree.leaves(truth), 1e-5)


BOUNDS = {"speed": (0.01, 5), "level": (-0.02, 0.15), "sigma": (0, 0.1)}


def curves(count):
    return 0.03 + np.linspace(0, 0.02, count)[:, None] * -np.expm1(-YEARS / 5)


def same(fit, single, rtol=1e-7):
    close(ravel_pytree(fit.model)[0], ravel_pytree(single.model)[0], rtol, 1e-10)
    close(fit.loss, single.loss, rtol, 1e-14)
    assert (fit.converged, fit.message, fit.on_bounds) == (single.converged, single.message, single.on_bounds)


def test_a_leading_axis_gives_the_fits_of_a_loop_and_bad_members_change_no_other():
    rates = curves(40)
    sound = jxr.calibrate_many(vasicek(), jax.vmap(curve)(rates), bounds=BOUNDS)
    rates[0, 3], rates[7], rates[9] = np.nan, 100 * rates[7], 0.04 + 0.02 * np.sin(YEARS)
    with pytest.warns(UserWarning, match="3 of 40 fits did not converge: 0, 7, 9.*curve was not valid"):
        fits = jxr.calibrate_many(vasicek(), jax.vmap(curve)(rates), bounds=BOUNDS)
    assert np.isnan([fits[0].loss, fits[7].loss]).all() and "does not reach this curve" in fits[9].message
    for number in set(range(40)) - {0, 7, 9}:
        assert fits[number].model == sound[number].model and fits[number].converged
    single = jxr.calibrate(vasicek(), curve(rates[-1]), bounds=BOUNDS)
    same(fits[-1], single)
    assert str(fits[-1]) == str(pickle.loads(pickle.dumps(fits))[-1]) and fits[38:] == [fits[38], fits[39]]
    close(list(fits[-1].standard_errors.values()), list(single.standard_errors.values()), 1e-4)
    with compilations() as compiled:
        listed = jxr.calibrate_many(vasicek(), [curve(row) for row in curves(40)[5:]], bounds=BOUNDS)
    assert compiled == [] and [fit.model for fit in listed] == [fit.model for fit in sound[5:]]


def test_more_members_take_no_more_python():
    def calls(count):
        losses, events = jax.vmap(curve)(curves(count)), []
        jxr.calibrate_many(vasicek(), losses, bounds=BOUNDS)
        sys.setprofile(lambda frame, event, _: events.append(event == "call"))
        try:
            jxr.calibrate_many(vasicek(), losses, bounds=BOUNDS)
        finally:
            sys.setprofile(None)
        return sum(events)

    assert calls(256) - calls(128) < 5 * 128


def test_a_term_may_be_shared_and_starts_multiply_the_members():
    moments, rates = jxr.MomentLoss(TABLE.history("1y")), curves(3)
    options = {"bounds": BOUNDS, "starts": 2, "key": KEY}
    fits = jxr.calibrate_many(vasicek(), 0.5 * moments + jax.vmap(curve)(rates), **options)
    same(fits[2], jxr.calibrate(vasicek(), 0.5 * moments + curve(rates[2]), **options), 1e-5)
    with pytest.raises(ValueError, match="this one has none"):
        jxr.calibrate_many(vasicek(), moments)
    with pytest.raises(ValueError, match="first axes of 2, 3"):
        jxr.calibrate_many(vasicek(), jax.vmap(curve)(rates) + jax.vmap(curve)(rates[:2]))


def windows(lengths):
    rates = TABLE.history("1y", start=1990).rates
    kept = np.where(np.arange(len(rates)) < np.array(lengths)[:, None], rates, np.nan)
    return jax.vmap(lambda rates: jxr.LikelihoodLoss(jxr.History(rates=rates, dt=1 / 12, skip_gaps=True)))(kept), rates


@pytest.mark.parametrize("route", ["cpu", "accelerator"])
def test_windows_are_fitted_as_they_are_alone(route, monkeypatch):
    """An accelerator takes its fits in step, and here has memory for only two."""
    (losses, rates), sizes = windows([348, 1, 200, 4, 100]), []

    def cramped(builds, losses, offsets, *others, search=batch.search_batch):
        sizes.append(len(offsets))
        if len(offsets) > 2:
            raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory")
        return search(builds, losses, offsets, *others)

    if route == "accelerator":
        monkeypatch.setattr(batch, "on_cpu", lambda: False)
        monkeypatch.setattr(batch, "search_batch", cramped)
    with pytest.warns(UserWarning, match="2 of 5 fits did not converge: 1, 3"):
        fits = jxr.calibrate_many(vasicek(), losses)
    assert "was not valid" in fits[1].message and "only 3 steps" in fits[3].message
    assert sizes == ([] if route == "cpu" else [5, 2, 2, 2])
    for fit, length in zip(fits[::2], (348, 200, 100), strict=True):
        single = jxr.calibrate(vasicek(), jxr.LikelihoodLoss(jxr.History(rates=rates[:length], dt=1 / 12)))
        same(fit, single, 1e-6)
        close(fit.bic, single.bic, 1e-9)


@thorough
def test_a_batch_sorts_regimes_and_checks_its_grids_as_a_single_fit_does():
    start = semi_markov(duration=jxr.Exponential([6, 2]), dynamics=vasicek(level=[0.07, 0.02], sigma=[0.02, 0.01]))
    options = {"free": ["dynamics.level", "dynamics.r0"]}
    fits = jxr.calibrate_many(start, jax.vmap(curve)(curves(3)), **options)
    for fit, rates in zip(fits, curves(3), strict=True):
        same(fit, single := jxr.calibrate(start, curve(rates), **options), 1e-5)
        assert fit.regime_order == single.regime_order and np.diff(fit.model.dynamics.level) > 0

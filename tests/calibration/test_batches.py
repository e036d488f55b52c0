import jax
import numpy as np
import pytest

import jaxrates as jxr
from tests.helpers import close, compilations, lognormal, thorough, vasicek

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

"""The likelihood of a panel, fits by name, their uncertainty, priors, and the new losses."""

import jax
import numpy as np
import pytest

import jaxrates as jxr

from ..models import MODELS as EARLIER
from ..pins import BP, COLLOCATION, CURVE_ALONG_PATH, ON_A_GRID, close, hold
from .models import MODELS, chain, history, panel, table
from .pins import IN_ERRORS, hold_at_least, hold_estimates

FREE = ("speed", "level", "sigma")
PRIORS = {"level": lambda level: -(((level - 0.05) / 0.005) ** 2) / 2}


def long_history():
    return table().history("1y", start="1962", end="2007")


@pytest.fixture(scope="module")
def fit():
    return jxr.fit_model("vasicek", long_history(), match="likelihood")


def test_kalmans_filter_with_a_missing_quote():
    yields = np.array(panel().yields)
    yields[5, 1] = np.nan
    loss = jxr.LikelihoodLoss(jxr.Panel(yields=yields, tenors=[1, 3, 10], dt=1 / 12, quotes="zero"), error=0.002)
    hold("panel, exact: log-likelihood", loss.log_likelihood(chain()), 1e-8)
    hold("panel, exact: last state", loss.at_last_date(chain()).state, 0, 1e-9)


def test_the_filter_of_par_yields_under_regimes_and_a_floor():
    loss, model = jxr.LikelihoodLoss(panel()), MODELS["floored-markov"]()
    error = loss.measurement_error(model)
    hold("panel, floored: error", error, 0, COLLOCATION.yields)
    # A yield's error moves its quote's log density by about its ratio to the measurement's error.
    each = COLLOCATION.yields / error
    hold("panel, floored: log-likelihood", loss.log_likelihood(model), 0, np.size(panel().yields) * each)
    hold("panel, floored: yields", np.asarray(loss.fitted_yields(model))[::7], 0, CURVE_ALONG_PATH)
    hold("panel, floored: regimes", np.asarray(loss.smoothed(model))[::7], 0, 3 * each)


def test_the_first_regime_of_a_history():
    loss = jxr.LikelihoodLoss(history(), first_regime=1)
    hold("first regime: log-likelihood", loss.log_likelihood(EARLIER["markov"]()), ON_A_GRID)


def test_the_correction_for_averages():
    model = EARLIER["vasicek"]()
    hold("averages: log-likelihood", jxr.LikelihoodLoss(history(), correct_averaging=True).log_likelihood(model), 1e-8)
    hold("averages: moments", jxr.MomentLoss(history(), correct_averaging=True)(model), 1e-7)


def test_a_comparison_with_history():
    comparison = jxr.compare_with_history(EARLIER["vasicek"](), panel(), paths=100, key=jax.random.key(7))
    rows = comparison.rows
    hold("comparison: observed", [row.observed for row in rows], 1e-8)
    assert all(row.name and row.low <= row.median <= row.high and 0 <= row.rank <= 1 for row in rows)
    # The median of 100 paths has a Monte Carlo error of a thirtieth of their band.
    hold("comparison: medians", [row.median for row in rows], 1e-6, np.array([row.high - row.low for row in rows]) / 8)
    assert 0 <= comparison.in_band <= len(rows)


def test_a_fit_by_name(fit):
    assert fit.converged and set(fit.free) == set(FREE) and not fit.undetermined and not fit.on_bounds
    assert isinstance(jxr.starting_model("vasicek", long_history(), match="likelihood"), jxr.Vasicek)
    close(fit.model.r0, long_history().rates[-1])
    hold_at_least("by name: log-likelihood", jxr.LikelihoodLoss(long_history()).log_likelihood(fit.model))
    hold_estimates("by name", fit, FREE)


def test_intervals(fit):
    error = fit.standard_errors["sigma"]
    normal = fit.intervals(level=0.9, method="normal")
    bootstrap = fit.intervals(key=jax.random.key(7), histories=200)
    assert all(ends[path][0] < fit.parameters[path] < ends[path][1] for ends in (normal, bootstrap) for path in FREE)
    hold("normal interval of sigma", normal["sigma"], 0, 2 * IN_ERRORS * error)
    # An end that comes from 200 histories has a Monte Carlo error of a fifth of a standard error.
    hold("bootstrap interval of sigma", bootstrap["sigma"], 0, error)


def test_draws_and_their_paths(fit):
    sigmas, error = np.asarray(fit.draws(jax.random.key(7), 1000).sigma), fit.standard_errors["sigma"]
    assert sigmas.shape == (1000,)
    close([sigmas.mean(), sigmas.std()], [fit.model.sigma, error], 0, 0.15 * error)
    uncertain = np.asarray(fit.simulate(jax.random.key(7), paths=100, years=1, dt=1, draws=10).rates)
    certain = np.asarray(fit.model.simulate(jax.random.key(7), paths=100, years=1, dt=1).rates)
    assert np.corrcoef(uncertain[:, 1], certain[:, 1])[0, 1] > 0.9 and abs(uncertain - certain).max() > BP


def test_priors(fit):
    hold_estimates("with priors", jxr.calibrate(fit.model, jxr.LikelihoodLoss(long_history()), priors=PRIORS), FREE)


def test_the_posterior():
    start, loss = EARLIER["vasicek"](), jxr.LikelihoodLoss(long_history())
    theta, log_density, build = jxr.log_posterior(start, loss, priors=PRIORS, free=["sigma"])
    assert set(theta) == {"sigma"}
    close(build(theta).sigma, start.sigma)

    def density_of_sigma(theta):
        """The constant and the change of variables are left open, and are taken out here."""
        return log_density(theta) - np.log(abs(jax.grad(lambda theta: build(theta).sigma)(theta)["sigma"]))

    moved = {"sigma": theta["sigma"] - 0.1}
    gain = loss.log_likelihood(build(moved)) - loss.log_likelihood(start)
    close(density_of_sigma(moved) - density_of_sigma(theta), gain, 1e-8)


def test_a_loss_of_ones_own():
    class ToTarget(jxr.AbstractLoss):
        target: jax.Array

        def _residuals(self, model):
            return 100 * (model.level - self.target)

    loss = ToTarget(jax.numpy.array([0.06, 0.08]))
    close(loss(EARLIER["vasicek"]()), 10)
    close(jxr.calibrate(EARLIER["vasicek"](), loss, free=["level"]).model.level, 0.07, 0, BP)


def test_tuning_to_a_limit():
    model, limits = EARLIER["vasicek"](), [jxr.Limit("percentile", years=2, percent=90, upper=0.055)]
    loss = jxr.LimitLoss(limits, paths=500, dt=1, key=jax.random.key(7))
    assert loss(model) > 0 and not loss.check(model).passed
    tuned = jxr.calibrate(model, loss, free=["sigma"]).model
    assert loss.check(tuned).passed and tuned.quantile(2, 0.9) < 0.055

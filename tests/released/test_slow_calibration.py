"""Losses and fits under regimes, and of a diffusion's coefficient."""

import numpy as np

import jaxrates as jxr

from .models import ALTERNATE, MODELS, Reverting
from .pins import BP, ON_A_GRID, close, hold, hold_likelihood_fit, hold_parameters


def history():
    return jxr.example_rates().history("10y", start="1962", end="2008-05")


def test_each_lognormal_model_has_its_default_statistics():
    loss = jxr.MomentLoss(history())
    hold("lognormal moment losses", [loss(MODELS[name]()) for name in ("lognormal", "randomized")], 100 * ON_A_GRID)


def test_the_filter_over_ages():
    model, loss = MODELS["semi-markov"](), jxr.LikelihoodLoss(history())
    # The law of the age at the first date is an integral over all ages.
    hold("semi-markov: likelihood", loss.log_likelihood(model), 0, 2e-4)
    hold("semi-markov: filter", [loss.filtered(model)[::111], loss.smoothed(model)[::111]], 0, 2e-4)
    later = loss.at_last_date(model)
    assert isinstance(later, jxr.SemiMarkov)
    close(later.dynamics.r0, history().rates[-1])
    hold("semi-markov: last regime", later.regime, 0, 2e-4)
    hold("semi-markov: last age", later.age, 2e-4)
    # Whether the model then starts from the mean age or from its law is left open.
    assert 0 < later.rate_moment(1) < 0.1


def test_a_likelihood_finds_two_regimes_and_sorts_them():
    dynamics = jxr.Vasicek(r0=0.04, speed=0.2, level=[0.08, 0.04], sigma=[0.02, 0.005])
    start = jxr.SemiMarkov(dynamics=dynamics, duration=jxr.Exponential([3, 5]), transitions=ALTERNATE)
    fit = jxr.calibrate(start, jxr.LikelihoodLoss(history()))
    assert fit.converged and list(fit.regime_order) == [1, 0]
    paths = ["dynamics.speed", "dynamics.level", "dynamics.sigma", "duration.mean"]
    hold_likelihood_fit("two regimes", fit.log_likelihood, fit.parameters, fit.standard_errors, paths)
    close(fit.model.transitions, ALTERNATE)


def test_a_parameter_of_a_coefficient_is_fitted_by_its_path():
    start = jxr.Diffusion(r0=0.03, drift=Reverting(0.3, 0.05), volatility=0.01)
    curve = jxr.Curve.from_zero_rates([10], [0.035])
    fit = jxr.calibrate(start, jxr.BondPriceLoss(curve), free=["drift.level"])
    assert fit.converged and np.sqrt(fit.loss) < 100 * 0.2 * BP
    hold_parameters("diffusion fit", fit.parameters, ["r0", "drift.speed", "drift.level"], atol=0.4 * BP)

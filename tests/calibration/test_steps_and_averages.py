"""A loss leaves out steps of another length, and can allow for averages."""

import numpy as np
import pytest
from scipy import stats

import jaxrates as jxr
from tests.helpers import KEY, close, vasicek


def test_a_change_over_a_gap_is_not_one_days_change():
    days = np.busday_offset("2020-01-06", np.r_[0:100, 110:210])
    rates = 0.03 + np.cumsum(np.random.default_rng(0).normal(0, 5e-4, 200)) + 0.02 * (np.arange(200) >= 100)
    history, model = jxr.History(rates=rates, dt=1 / 252, dates=days), vasicek(speed=0)
    changes = np.delete(np.diff(rates), 99)
    exact = stats.norm.logpdf(changes, 0, 0.02 / 252**0.5).sum()
    close(jxr.LikelihoodLoss(history).log_likelihood(model), exact, 1e-10)
    fit = jxr.calibrate(vasicek(), jxr.MomentLoss(history))
    close(fit.table[2].target, changes.std() * 252**0.5)
    assert "left out: 1 of them" in str(fit)


@pytest.mark.parametrize("kind", [jxr.LikelihoodLoss, jxr.MomentLoss])
def test_averaging_is_named_and_can_be_corrected(kind):
    daily = vasicek().simulate(KEY, paths=1, years=400, dt=1 / 252).rates[0, 1:]
    history = jxr.History(rates=daily.reshape(-1, 21).mean(1), dt=1 / 12, averages=True)
    plain, corrected = (jxr.calibrate(vasicek(), kind(history, correct_averaging=flag)) for flag in (False, None))
    # With 4,800 steps, the standard error is 1%.
    close([plain.model.sigma, corrected.model.sigma], [0.02 * (2 / 3) ** 0.5, 0.02], 0.04)
    assert "monthly averages" in str(plain) and "pass correct_averaging=True" in " ".join(str(plain).split())
    assert "The fit allows for that" in " ".join(str(corrected).split())

"""Limits: their figures against brute force and closed forms, their files, and tuning to them."""

import dataclasses
from pathlib import Path

import jax
import numpy as np
import pytest
from scipy import stats

import jaxrates as jxr
from jaxrates import Limit

MODEL = jxr.Vasicek(r0=0.03, speed=0.2, level=0.04, sigma=0.015)
KEY = jax.random.key(0)
RUN = {"paths": 2000, "years": 10, "dt": 0.25, "tenors": [1, 20], "quotes": "par"}


def test_every_figure_is_its_definition_whole_and_in_blocks():
    paths = MODEL.simulate(KEY, **RUN)
    rates, short, long = np.asarray(paths.rates), *np.moveaxis(np.asarray(paths.yields), -1, 0)
    averages = (1 + long[:, 1:21]).prod(1) ** (1 / 20) - 1
    stays = [any((path[n : n + 9] <= 0.02).all() for n in range(33)) for path in rates]
    expected = [
        (Limit("percentile", tenor="1y", years=5, percent=90, upper=0.1), np.percentile(short[:, 20], 90)),
        (Limit("highest_percentile", years=10, percent=99, upper=0.1), np.percentile(rates, 99, axis=0).max()),
        (Limit("highest_percentile", years=10, percent=5, upper=0.1), np.percentile(rates, 5, axis=0).max()),
        (Limit("average_percentile", tenor=20, years=5, percent=99, lower=0.01), np.percentile(averages, 99)),
        (Limit("average_below", tenor=20, years=5, level=0.035, lower=0.01), np.mean(averages < 0.035)),
        (Limit("stays_low", years=2, level=0.02, lower=0.01), np.mean(stays)),
        (Limit("minimum", lower=0), rates.min()),
        (Limit("negative", upper=0.5), np.mean(rates[:, 1:] < 0)),
        (Limit("inverted", upper=0.9), np.mean(long[:, 1:] < short[:, 1:])),
        (Limit(lambda found: found.rates[:, -1].std(), upper=1), rates[:, -1].std()),
    ]
    limits, values = zip(*expected, strict=True)
    whole, blocks = (
        jxr.check_limits(paths, limits),
        jxr.check_limits(MODEL.simulate_blocks(KEY, block=300, **RUN), limits),
    )
    for found in (whole, blocks):
        np.testing.assert_allclose([row.value for row in found.rows], values, rtol=1e-10)
        assert [row.name for row in found.rows if not row.passed] == ["Lowest value of the rate"]
        assert found.rows[8].name == "Dates with an inverted curve: 20y below 1y"
        assert not found.passed and "Missed on 2,000 paths: Lowest value of the rate, by" in str(found)


@pytest.mark.parametrize("sampling", ["random", "antithetic", "sobol"])
def test_errors_are_the_spread_over_keys(sampling):
    limits = [
        Limit("percentile", years=10, percent=80, upper=0.1),
        Limit("average_below", years=10, level=0.03, upper=1),
        Limit("negative", upper=1),
    ]
    runs = (MODEL.simulate(key, paths=1024, years=10, dt=1, sampling=sampling) for key in jax.random.split(KEY, 100))
    values, errors = np.array([[row[1:3] for row in jxr.check_limits(run, limits).rows] for run in runs]).T
    # A deviation from 100 values is known to 7%.
    np.testing.assert_allclose(np.sqrt((errors**2).mean(1)), values.std(1, ddof=1), rtol=0.25)
    assert abs(values[0].mean() - MODEL.quantile(10.0, 0.8)) < 4 * values[0].std() / 10


def test_a_verdict_within_the_error_says_so():
    limit = Limit("percentile", years=10, percent=50, upper=float(MODEL.rate_moment(10.0)))
    assert "within the error" in str(jxr.check_limits(MODEL.simulate(KEY, **RUN), [limit]))


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ('figure = "percentil"\nupper = 0.1', "Did you mean 'percentile'"),
        ('figure = "percentile"\nyears = 5\nupper = 0.1', "needs percent, as in"),
        ('figure = "minimum"\nlower = -2', "Rates are decimals"),
        ('figure = "negative"\nupper = 7.5', "Shares run from 0 to 1"),
        ('figure = "minimum"\nlowr = 0', "Did you mean 'lower'"),
        ('figure = "minimum"', "needs lower, upper or both"),
        ('figure = "minimum"\nlower = 0.02\nupper = 0.01', "Swap them"),
    ],
)
def test_a_mistake_in_a_file_gets_its_name_and_the_cure(tmp_path, table, message):
    (file := tmp_path / "limits.toml").write_text(f'[[limit]]\nname = "Ours"\n{table}\n')
    with pytest.raises(ValueError, match=f"limit 1, 'Ours': .*{message}"):
        jxr.read_limits(file)


def test_a_set_that_cannot_answer_says_what_it_lacks():
    paths = MODEL.simulate(KEY, **RUN)
    with pytest.raises(ValueError, match="no yield at 5y. Its tenors are: 1y, 20y"):
        jxr.check_limits(paths, [Limit("minimum", tenor=5, lower=0)])
    with pytest.raises(ValueError, match="has no year 30"):
        jxr.check_limits(paths, [Limit("percentile", years=30, percent=50, lower=0)])


def test_the_example_files_hold_eight_limits_and_their_warning():
    files = list((Path(__file__).parents[2] / "examples" / "limits").glob("*.toml"))
    assert sum(len(jxr.read_limits(file)) for file in files) == 8
    assert all("SECOND-HAND" in file.read_text() and "certify nothing" in file.read_text() for file in files)


def test_tuning_stops_just_inside_a_limit_whose_boundary_is_known():
    loss = jxr.LimitLoss([Limit("percentile", years=10, percent=99, upper=0.07)], dt=10, paths=4000)
    slope = jax.grad(lambda sigma: loss(dataclasses.replace(MODEL, sigma=sigma)))(0.015)
    difference = (
        loss(dataclasses.replace(MODEL, sigma=0.015001)) - loss(dataclasses.replace(MODEL, sigma=0.014999))
    ) / 2e-6
    assert float(slope) == pytest.approx(float(difference), rel=1e-6)
    history = jxr.History(rates=np.asarray(MODEL.simulate(KEY, paths=1, years=10, dt=1).rates[0]), dt=1)
    fit = jxr.calibrate(MODEL, loss + jxr.LikelihoodLoss(history), free=["sigma", "speed"])
    exact = stats.norm.ppf(0.99, fit.model.rate_moment(10.0), np.sqrt(fit.model.covariance(10.0, 0.0)))
    assert fit.converged and 0.066 < exact < 0.07 and "Every limit is met on 10,000 paths" in fit.summary()


def test_limits_that_cannot_hold_together_are_named():
    limits = [
        Limit("percentile", years=10, percent=50, lower=0.06, name="High median"),
        Limit("percentile", years=10, percent=90, upper=0.04, name="Low tail"),
    ]
    with pytest.warns(Warning, match="do not hold together.*High median, by .*Low tail, by"):
        assert not jxr.calibrate(MODEL, jxr.LimitLoss(limits, dt=10), free=["level"]).converged


@pytest.mark.thorough
def test_the_loss_moves_durations_by_the_weights_of_its_paths():
    def model(mean):
        dynamics = jxr.Vasicek(r0=0.03, speed=1.0, level=[0.01, 0.08], sigma=0.015)
        return jxr.SemiMarkov(dynamics=dynamics, duration=jxr.Exponential([mean, 5.0]), transitions=[[0, 1], [1, 0]])

    loss = jxr.LimitLoss([Limit("average_percentile", years=10, percent=50, lower=0.06)], dt=1, paths=40_000)
    slope = jax.grad(lambda mean: loss(model(mean)))(5.0)
    assert float(slope) == pytest.approx(float(loss(model(5.5)) - loss(model(4.5))), rel=0.15)


def test_a_fit_by_name_is_tuned_and_its_report_shows_the_limits(tmp_path):
    limits = [Limit("percentile", years=10, percent=99, upper=0.07, name="Our cap")]
    history = jxr.example_rates().history("3m", start="1990")
    fit = jxr.fit_model("vasicek", history, match="likelihood", limits=limits)
    assert fit.converged and "Tuning to the limits cost" in fit.summary() and fit.model.quantile(10.0, 0.99) < 0.07
    jxr.write_report(page := tmp_path / "report.html", fit.model, paths=500, years=10, limits=limits)
    assert all(text in page.read_text("utf-8") for text in ("Our cap", "The martingale test passes"))


def test_a_fit_that_meets_its_limits_is_left_as_it_is():
    history = jxr.example_rates().history("10y")
    limits = [jxr.Limit("percentile", years=10, percent=99, upper=0.2)]
    plain, fit = (jxr.fit_model("vasicek", history, match="likelihood", limits=chosen) for chosen in (None, limits))
    assert fit.model == plain.model and fit.aic == plain.aic and fit.converged
    assert "cost nothing" in str(fit) and "Every limit is met" in str(fit)

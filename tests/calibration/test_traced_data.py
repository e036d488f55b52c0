"""Histories, panels and their losses under jit, vmap and grad. The truth is the same loss of concrete data."""

import copy
import pickle

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxrates as jxr
from tests.helpers import (
    KEY,
    check_gradient,
    close,
    compilations,
    lognormal,
    quadratic,
    semi_markov,
    thorough_case,
    vasicek,
)

TABLE = jxr.example_rates()
HISTORY, PANEL = TABLE.history("10y", start=2014), TABLE.panel(["1y", "10y"], start=2016)
STATISTICS = ["mean", "std", "kurtosis", "volatility", "sixth_moment", "autocorrelation(0.5)", "quantile(0.3)"]


def history(rates, **options):
    return jxr.History(rates=rates, dt=1 / 12, **options)


def panel(yields, **options):
    return jxr.Panel(yields=yields, tenors=[1, 10], dt=1 / 12, quotes="zero", **options)


KINDS = {
    "likelihood": (HISTORY.rates, lambda rates: jxr.LikelihoodLoss(history(rates, skip_gaps=True))),
    "moments": (HISTORY.rates, lambda rates: jxr.MomentLoss(history(rates, skip_gaps=True), STATISTICS)),
    "logs": (HISTORY.rates, lambda rates: jxr.MomentLoss(history(rates, skip_gaps=True))),
    "panel": (PANEL.yields, lambda yields: jxr.LikelihoodLoss(panel(yields), error=0.002)),
    "panel and its error": (PANEL.yields, lambda yields: jxr.LikelihoodLoss(panel(yields))),
}
CASES = [
    ("likelihood", vasicek),
    ("moments", vasicek),
    ("logs", lognormal),
    ("panel", vasicek),
    thorough_case("panel and its error", vasicek),
    thorough_case("likelihood", lambda: semi_markov(duration=jxr.Exponential([6, 2]))),
]


def masked(values, first, last):
    return np.where(((first <= np.arange(len(values))) & (np.arange(len(values)) < last)), values.T, np.nan).T


@pytest.mark.parametrize(("kind", "model"), CASES)
def test_windows_of_one_series_share_a_batch(kind, model):
    (values, loss), spans = KINDS[kind], [(0, 99), (0, 20), (9, 29)]
    found = jax.jit(jax.vmap(lambda values: loss(values)(model())))(np.stack([masked(values, *span) for span in spans]))
    close(found, [loss(values[slice(*span)])(model()) for span in spans], 1e-7)


@pytest.mark.parametrize(("kind", "model"), CASES)
def test_the_gradient_in_the_data_skips_gaps(kind, model):
    values, loss = KINDS[kind]
    # Ties would put a kink in a quantile.
    values = values[:16] + 1e-5 * np.random.default_rng(0).normal(size=values[:16].shape)
    is_gap = (np.arange(values.size) == 5).reshape(values.shape)

    def total(values):
        return loss(jnp.where(is_gap, np.nan, values))(model())

    sizes = check_gradient(total, values, rtol=1e-4, atol=1e-6, modes=[jax.grad])
    assert sizes[is_gap] == 0 and (sizes[~is_gap] > 0).all()


def test_the_gradient_of_a_normal_likelihood_is_its_closed_form_also_without_jit():
    walk, changes = vasicek(speed=0.0), np.diff(HISTORY.rates)
    slopes = jax.grad(lambda history: jxr.LikelihoodLoss(history).log_likelihood(walk))(HISTORY)
    close(slopes.rates, np.diff(changes, prepend=0, append=0) * 12 / 0.02**2, 1e-9, 1e-9)


def test_a_simulation_and_its_likelihood_share_one_jit():
    def loss(sigma):
        (rates,) = vasicek(sigma=sigma).simulate(KEY, paths=1, years=20).rates
        return jxr.LikelihoodLoss(history(rates))(vasicek())

    value, slope = jax.jit(jax.value_and_grad(loss))(0.01)
    close([value, slope], [loss(0.01), (loss(0.01 + 1e-7) - loss(0.01 - 1e-7)) / 2e-7], 1e-6)


@pytest.mark.parametrize("read", [lambda **dates: TABLE.history("1y", **dates), TABLE.panel])
def test_a_series_is_an_argument_whose_dates_compile_nothing(read):
    first, second = (read(start=year, end=year + 1) for year in (2015, 2017))
    loss = jax.jit(lambda data: (jxr.LikelihoodLoss(data)(vasicek()), data))
    loss(first)
    with compilations() as compiled:
        value, returned = loss(second)
    assert compiled == [] and repr(returned) == repr(second) and np.array_equal(returned.dates, second.dates)
    close(value, jxr.LikelihoodLoss(second)(vasicek()), 1e-9)
    assert repr(pickle.loads(pickle.dumps(second))) == repr(copy.deepcopy(second)) == repr(second)


def test_a_step_of_another_length_is_left_out_when_traced_too():
    dates, rates = ["2024-03-06", "2024-03-07", "2024-03-08", "2024-03-19"], np.array([0.04, 0.041, 0.039, 0.06])
    found = jax.jit(lambda rates: jxr.History(rates=rates, dt=1 / 252, dates=dates).statistics())(rates)
    close(found.volatility, np.std([0.001, -0.002]) * 252**0.5, 1e-9)


@pytest.mark.parametrize("loss", [jxr.LikelihoodLoss, jxr.MomentLoss])
def test_what_would_be_refused_is_nan_and_changes_no_other_member(loss):
    rates, hole = HISTORY.rates, np.where(np.arange(len(HISTORY.rates)) == 3, np.nan, 1)
    batch = np.stack([rates, 100 * rates, hole * rates, 0 * rates + 0.03, np.nan * rates])
    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(lambda rates: loss(history(rates))(vasicek()))))(batch)
    close(values[0], loss(history(rates))(vasicek()), 1e-9)
    assert np.isnan(values[1:]).all() and np.isfinite(slopes[0]).all()


@pytest.mark.parametrize(
    ("good", "bad", "ask"),
    [
        (1.0, 100.0, lambda x: jxr.LikelihoodLoss(panel(x * PANEL.yields), error=0.002).log_likelihood(vasicek())),
        (0.002, -0.002, lambda x: jxr.LikelihoodLoss(PANEL, error=x)(vasicek())),
        (2.0, -2.0, lambda x: jxr.LikelihoodLoss(HISTORY, weights=[x] + [1.0] * 58)(vasicek())),
        (2.0, -2.0, lambda x: jxr.MomentLoss(HISTORY, weights={"std": x})(vasicek())),
        (0.04, 4.0, lambda x: jxr.MomentLoss(targets={"mean": x})(vasicek())),
        (2.0, -2.0, lambda x: (x * jxr.MomentLoss(HISTORY))(vasicek())),
        (0.04, 4.0, lambda x: jxr.BondPriceLoss(jxr.Curve(maturities=[5], rates=[x]))(vasicek())),
        (
            0.03,
            np.nan,
            lambda x: jxr.LikelihoodLoss(history([0.01, 0.02, 0.04, x], skip_gaps=True)).at_last_date(vasicek()).r0,
        ),
    ],
)
def test_other_arguments_may_be_traced_and_keep_their_checks(good, bad, ask):
    found = jax.jit(jax.vmap(ask))(np.array([good, bad]))
    close(found[0], ask(good), 1e-9)
    assert np.isnan(found[1])
    with pytest.raises(ValueError):
        ask(bad)


def test_what_is_static_is_still_refused_with_its_reason():
    with pytest.raises(ValueError, match="periods of"):
        jax.jit(lambda rates: jxr.LikelihoodLoss(jxr.History(rates=rates, dt=1))(quadratic()))(HISTORY.rates)
    with pytest.raises(TypeError, match="depends on its gaps"):
        jax.jit(lambda panel: panel.curve())(PANEL)


def test_a_batch_is_not_taken_for_one():
    histories = jax.vmap(history)(np.stack([HISTORY.rates] * 2))
    assert "(2, 60)" in repr(histories)
    with pytest.raises(ValueError, match="takes one History"):
        jxr.MomentLoss(histories)
    curves = jax.vmap(lambda rate: jxr.Curve(maturities=[5], rates=[rate]))(np.array([0.03, 0.04]))
    for losses in (
        jax.vmap(jxr.LikelihoodLoss)(histories),
        jax.vmap(jxr.MomentLoss)(histories),
        jax.vmap(jxr.BondPriceLoss)(curves),
    ):
        with pytest.raises(ValueError, match="batch of 2 losses"):
            jxr.calibrate(vasicek(), losses)
        assert np.isfinite(jax.vmap(lambda loss: loss(vasicek()))(losses)).all()


def test_a_loss_of_ones_own_may_give_its_history_to_numpy():
    class Mean(jxr.AbstractLoss):
        history: jxr.History

        def _residuals(self, model):
            return 100 * (model.level - float(np.median(self.history.rates)))

    close(jxr.calibrate(vasicek(), Mean(HISTORY), free=["level"]).model.level, np.median(HISTORY.rates), 1e-6)
    assert eqx.tree_equal(jax.tree.map(lambda leaf: leaf, HISTORY), HISTORY)

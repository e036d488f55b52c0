import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import jaxrates as jxr
from experiments.benchmarks.regimes import model as ageing_regimes
from jaxrates._calibration.search import runner
from tests.helpers import close, compilations, lognormal, vasicek

TABLE = jxr.example_rates()
HISTORY = TABLE.history("10y")
LOSS = jxr.MomentLoss(HISTORY)
FOUND = HISTORY.statistics()
SPEED = -12 * np.log(1 - FOUND.volatility**2 / 12 / (2 * FOUND.std**2))


def test_the_loss_is_the_weighted_mean_square_of_relative_misses():
    model = vasicek()
    fitted = model.statistics()
    misses = np.array(
        [fitted.mean / FOUND.mean - 1, fitted.std / FOUND.std - 1, fitted.volatility / FOUND.volatility - 1]
    )
    close(LOSS(model), np.mean(misses**2))
    close(jax.jit(lambda loss, model: loss(model))(LOSS, model), LOSS(model))
    for weights in ([1, 4, 1], {"std": 4}):
        close(jxr.MomentLoss(HISTORY, weights=weights)(model), np.average(misses**2, weights=[1, 4, 1]))
    close(jxr.MomentLoss(HISTORY, ["skewness"])(model), FOUND.skewness**2)
    close(sum([LOSS, np.float64(2) * LOSS / 4, lambda model: model.sigma])(model), 1.5 * LOSS(model) + 0.02)


def test_a_mean_near_zero_is_judged_against_the_spread():
    history = jxr.History(rates=[-0.01, 0.01, 0.01, -0.01], dt=1)
    close(jxr.MomentLoss(history, ["mean"])(vasicek()), 25)


@pytest.mark.newest
def test_the_lognormal_fit_is_the_corrected_formula_of_bridgeman():
    variance = np.log(1 + (FOUND.std / FOUND.mean) ** 2)
    speed = -12 * np.log(1 - FOUND.log_volatility**2 / 12 / (2 * variance))
    model = jxr.calibrate(lognormal(), LOSS).model
    close([model.level, model.speed, model.sigma**2], [FOUND.mean, speed, 2 * speed * variance], 1e-7)


@pytest.mark.parametrize(
    "optimizer",
    [
        None,
        optax.lbfgs(),
        optax.adam(0.05),
        optax.chain(optax.clip_by_global_norm(1), optax.adam(optax.warmup_cosine_decay_schedule(0, 0.1, 20, 1000))),
    ],
)
def test_optimizers_reach_the_closed_form(optimizer):
    fit = jxr.calibrate(vasicek(), LOSS, optimizer=optimizer)
    assert fit.converged and fit.loss == LOSS(fit.model) and len(fit.trace) == fit.steps
    close([fit.model.level, fit.model.speed], [FOUND.mean, SPEED], 1e-6)
    close(fit.trace[0], LOSS(vasicek()), 1e-9)


@pytest.mark.thorough
@pytest.mark.optimised
def test_a_search_in_a_flat_valley_stops_and_says_why():
    table = jxr.example_rates()
    loss = jxr.MomentLoss(table.history("3m")) + jxr.BondPriceLoss(table.curve("2018-06"))
    fit = jxr.calibrate(ageing_regimes(), loss)
    assert fit.converged and fit.steps < 200 and not fit.message
    assert "gained nothing that the data could tell" in fit.stopped and fit.stopped in " ".join(str(fit).split())
    # A thousand steps reach 2.0e-5: a miss of 0.45 bp, where this allows 0.63.
    assert fit.loss < 4e-5


def test_a_search_says_when_it_used_all_its_steps():
    assert jxr.calibrate(vasicek(), LOSS).stopped == ""
    with pytest.warns(UserWarning, match="Raise steps"):
        assert "used all its steps" in jxr.calibrate(vasicek(), LOSS, steps=2).stopped


def test_the_summary_shows_parameters_targets_and_misses():
    fit = jxr.calibrate(vasicek(), LOSS, free=["level", "speed", "r0"], bounds={"speed": (0.1, 0.16)})
    lines = {line.split()[0]: line for line in str(fit).splitlines()}
    assert "Converged" in lines and lines["speed"].split()[1:] == ["0.15", "0.16", "on", "a", "bound"]
    assert lines["sigma"].endswith("fixed") and lines["r0"].endswith("ignored") and fit.model.r0 == 0.03
    name, target, fitted, miss = fit.table[1]
    close([target, fitted, miss], [FOUND.std, 0.02 / np.sqrt(0.32), fitted / target - 1], 1e-5)
    assert f"Missed: {name} by {miss:+.3%}" in lines["Missed:"] and "mean" not in lines["Missed:"]


def test_what_the_loss_ignores_stays_put_even_under_weight_decay():
    optimizer = optax.adamw(0.05, weight_decay=1e-12)
    fit = jxr.calibrate(vasicek(), lambda model: (model.level - 0.06) ** 2 * 1e4, optimizer=optimizer)
    assert fit.model.speed == 0.15 and fit.model.sigma == 0.02
    close(fit.model.level, 0.06, 1e-6)


def test_too_few_steps_warn_and_return_the_best_point():
    with pytest.warns(UserWarning, match="did not converge in 3 steps"):
        fit = jxr.calibrate(vasicek(), LOSS, optimizer=optax.sgd(100.0), steps=3)
    assert not fit.converged and "DID NOT CONVERGE" in str(fit)
    close(fit.loss, np.nanmin(fit.trace))


def test_a_tiny_loss_is_not_taken_for_a_converged_one():
    fit = jxr.calibrate(vasicek(), lambda model: 1e-12 * (model.rate_moment(5) - 0.06) ** 2, free=["level"])
    close(fit.model.rate_moment(5), 0.06, 1e-6)


def test_a_nan_is_stepped_back_from():
    def loss(model):
        return jnp.where(model.speed > 0.45, jnp.nan, jnp.log(model.speed / 0.4) ** 2)

    fit = jxr.calibrate(vasicek(), loss, free=["speed"], optimizer=optax.sgd(0.7))
    assert np.isnan(fit.trace[1]) and fit.converged
    close(fit.model.speed, 0.4, 1e-6)


def test_new_data_and_new_values_do_not_recompile():
    jxr.calibrate(vasicek(), LOSS)
    with compilations() as compiled:
        fit = jxr.calibrate(vasicek(speed=1), jxr.MomentLoss(TABLE.history("5y", end="1999")))
    assert fit.loss < 1e-16 and compiled == []


def test_a_shift_lets_a_lognormal_model_fit_a_history_that_touches_zero():
    bills = TABLE.history("3m")
    with pytest.raises(ValueError, match="rate for 2015-09 is 0.00%.*Set shift"):
        jxr.calibrate(lognormal(), jxr.MomentLoss(bills))
    fit = jxr.calibrate(lognormal(shift=0.01), jxr.MomentLoss(bills))
    close(fit.model.statistics().log_volatility, np.diff(np.log(bills.rates + 0.01)).std() * np.sqrt(12), 1e-7)


def test_32_bits_warn_once_and_converge():
    runner._warn_of_32_bits.cache_clear()
    with jax.enable_x64(False):
        with pytest.warns(UserWarning, match="32-bit"):
            jxr.calibrate(vasicek(), jxr.MomentLoss(HISTORY))
        close(jxr.calibrate(vasicek(), jxr.MomentLoss(HISTORY)).model.speed, SPEED, 1e-4)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jxr.calibrate(vasicek(), jxr.MomentLoss(HISTORY, ["log_volatility"])), "has no log_volatility"),
        (lambda: jxr.calibrate(vasicek(speed=0), LOSS, free=["sigma"]), "no long run"),
        (lambda: jxr.calibrate(vasicek(), lambda model: jnp.log(-model.sigma)), "is nan at the starting model"),
        (lambda: jxr.MomentLoss(HISTORY, ["variance"]), "statistics must be one of"),
        (lambda: jxr.MomentLoss(HISTORY, weights=[1, 2])(vasicek()), "each of the 3 statistics"),
        (lambda: jxr.MomentLoss(HISTORY, weights={"kurtosis": 2})(vasicek()), "weights names kurtosis"),
        (lambda: jxr.MomentLoss(jxr.History(rates=[0.03] * 9, dt=1)), "is constant"),
        (lambda: -1 * LOSS, "zero or more"),
    ],
)
def test_bad_requests_name_their_cause(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_a_parameter_that_starts_exactly_on_its_target_is_not_taken_for_ignored():
    class Apart(jxr.AbstractLoss):
        def _residuals(self, model):
            return [model.level - jax.lax.stop_gradient(model.level), model.sigma - 0.01]

    fit = jxr.calibrate(vasicek(), Apart(), free=["speed", "level", "sigma"])
    assert [line.split()[0] for line in str(fit).splitlines() if line.endswith("ignored")] == ["speed"]

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxrates as jxr
from tests.helpers import KEY, check_gradient, close, regimes, thorough, thorough_case, within_errors

THIN = jxr.LogUniform(mean=0.07, log_std=0.5)
EVERYTHING = ["discount", "regimes", "ages", "states"]
CASES = {
    "equilibrium": regimes(),
    "singular, uniform": regimes(duration=jxr.Gamma(0.4, 2), first_switch="uniform", new_level=THIN, shift=0.02),
    "aged": regimes(duration=jxr.Weibull(3, 4), first_switch=2.5, compensation=0.01),
    "schedule": regimes(duration=jxr.Schedule([0.3, 0.31, 2, 5, *np.linspace(6, 9, 7)]), new_level=THIN),
}


@pytest.mark.parametrize(
    ("case", "dt"), [(case, 1 / 12) if case == "equilibrium" else thorough_case(case, 5) for case in CASES]
)
def test_paths_agree_with_the_renewal_equation(case, dt):
    model, middle = CASES[case], round(5 / dt)
    rates = np.asarray(model.simulate(KEY, paths=200_000, years=10, dt=dt).rates)
    found = model.statistics([0.0, 5.0, 10.0], dt=dt)
    gaps = rates[:, ::middle] - np.asarray(found.mean)
    within_errors(gaps, 0)
    within_errors(gaps**2, found.std**2)
    within_errors(gaps[:, 1:] ** 3, (found.skewness * found.std**3)[1:])
    for values, volatility in ((rates, found.volatility), (np.log(rates + float(model.shift)), found.log_volatility)):
        change = values[:, [1, middle + 1]] - values[:, [0, middle]]
        within_errors((change - change.mean(0)) ** 2 / dt, volatility[:2] ** 2)


@thorough
@pytest.mark.optimised  # The next test reuses this compiled code, and compares its bits with optimised code's.
def test_quantiles_hold_their_share_of_paths():
    model, chances = regimes(), np.array([0.001, 0.1, 0.5, 0.99])
    rates = np.asarray(model.simulate(KEY, paths=200_000, years=10, dt=5).rates)
    quantiles = model.quantile([[5], [10]], chances)
    within_errors(rates[:, 1:, None] <= np.asarray(quantiles), chances)


@thorough
@pytest.mark.optimised
def test_records_describe_the_paths():
    model = regimes()
    scenarios = model.simulate(KEY, paths=200_000, years=10, dt=5, record=EVERYTHING)
    close(scenarios.rates, model.simulate(KEY, paths=200_000, years=10, dt=5).rates, 0)
    # In equilibrium switches come at an even pace, and ages keep one law.
    within_errors(scenarios.regimes, [0, 5 / 1.5, 10 / 1.5])
    within_errors(scenarios.ages, stats.gamma(3, scale=0.5).moment(2) / 3)
    within_errors(scenarios.states[:, [0, 2]], [0.045, 0.064])
    # The reference is by exact sampling, with a standard error of 7.7e-5.
    discount = np.asarray(scenarios.discount[:, -1])
    assert abs(discount.mean() - 0.585696) < 4 * np.hypot(7.7e-5, discount.std() / np.sqrt(len(discount)))


def test_without_noise_a_path_is_the_same_at_any_step():
    model = regimes(sigma=0, duration=jxr.Schedule([0.3, 0.31, 1, 2.5]))
    fine, coarse = (model.simulate(KEY, paths=5, years=3, dt=dt, record=EVERYTHING[1:]) for dt in (0.1, 3))
    close(fine.rates[:, -1], coarse.rates[:, -1])
    assert fine.regimes[0, [2, 3, 4, 9, 10, 30]].tolist() == [0, 1, 2, 2, 3, 4]
    close(fine.ages[0, [2, 3, 10, 30]], [0.2, 0, 0, 0.5], 1e-12, 1e-15)


@thorough
def test_more_paths_and_more_years_extend_a_set():
    small, large = (regimes().simulate(KEY, paths=n, years=years).rates for n, years in ((100, 10), (1000, 140)))
    close(small, large[:100, :121], 1e-14)


@thorough
def test_pathwise_gradients_reach_the_duration():
    def final_rate(model):
        return model.simulate(KEY, paths=20, years=20, dt=5).rates[:, -1].mean()

    slopes = check_gradient(final_rate, regimes(first_switch=0.7, compensation="none"), modes=[jax.jacrev])
    assert slopes.duration.shape > 0 and slopes.first_switch > 0


def test_a_gradient_of_what_jumps_at_a_switch_raises():
    def mean_age(scale):
        return regimes(duration=jxr.Schedule([scale])).simulate(KEY, paths=2, years=1, record=["ages"]).ages.mean()

    with pytest.raises(TypeError, match="biased"):
        jax.eval_shape(jax.grad(mean_age), 0.5)


@thorough
def test_gradients_of_the_questions():
    def answers(arguments):
        model, t = arguments
        long_run = model.statistics()
        return jnp.stack([model.product_moment(t, t / 2), long_run.kurtosis, long_run.log_volatility])

    slopes = check_gradient(
        answers, (regimes(duration=jxr.Gamma(0.6, 4), shift=0.01), jnp.array(3.0)), modes=[jax.jacrev]
    )
    assert slopes[0].duration.shape > 0


@thorough
def test_gradients_of_a_quantile():
    model = regimes(duration=jxr.Weibull(1.5, 4), new_level=THIN, compensation="none", first_switch="uniform")
    check_gradient(lambda model: model.quantile(3.0, 0.9), model, modes=[jax.jacfwd])

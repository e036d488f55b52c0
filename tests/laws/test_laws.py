import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, special, stats

import jaxrates as jxr
from jaxrates._numerics.waits import quantiles
from tests.helpers import close

DURATIONS = [
    (jxr.Exponential(mean=3), stats.expon(scale=3)),
    (jxr.Gamma(shape=0.3, scale=5), stats.gamma(0.3, scale=5)),
    (jxr.Gamma(shape=400, scale=0.01), stats.gamma(400, scale=0.01)),
    (jxr.Weibull(shape=0.7, scale=2), stats.weibull_min(0.7, scale=2)),
    (jxr.Weibull(shape=8, scale=6), stats.weibull_min(8, scale=6)),
    (jxr.LogNormal(mean=4, log_std=1.5), stats.lognorm(1.5, scale=4 * np.exp(-1.125))),
]


@jax.jit
def evaluate(law, times, log_odds):
    return law.mean, law.log_density(times), law.log_survival(times), quantiles(law.log_density, law.mean)(log_odds)


@pytest.mark.parametrize(("law", "truth"), DURATIONS)
def test_durations_and_their_tabulated_quantiles_against_scipy(law, truth):
    log_odds = np.linspace(-7, 22, 301)
    times = truth.isf(special.expit(-log_odds))
    mean, log_density, log_survival, drawn = evaluate(law, times, log_odds)
    close(mean, truth.mean())
    close(log_density, truth.logpdf(times), 1e-10, 1e-11)
    close(log_survival, truth.logsf(times), 1e-10, 1e-11)
    likely = log_odds < 15
    close(drawn[likely], times[likely], 1e-6)
    close(drawn, times, 1e-4)


@pytest.mark.parametrize("kind", [jxr.LogNormal, jxr.LogUniform])
def test_a_level_has_its_mean_spread_and_moments(kind):
    law = kind(mean=0.06, log_std=0.4)
    scores = np.linspace(-8, 8, 801)
    levels = np.asarray(law.quantile(special.ndtr(scores)))

    def expectation(values):
        return integrate.trapezoid(values * stats.norm.pdf(scores), scores)

    close(expectation(levels), 0.06, 1e-9)
    close(expectation(np.log(levels) ** 2) - expectation(np.log(levels)) ** 2, 0.16, 1e-9)
    powers = np.array([-2, 0, 0.01, 3, 2.5j])
    close(law.moment(jnp.asarray(powers)), [expectation(levels**power) for power in powers], 1e-8)


def test_steps_are_right_continuous():
    close(jxr.Steps(times=[1, 3], values=[5, 6, 7])([0, 0.999, 1, 3, 9]), [5, 5, 6, 7, 7])


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: jxr.Gamma(shape=0, scale=1), "shape is 0, but must be above 0"),
        (lambda: jxr.Weibull(shape=[1, 2], scale=[1, 2, 3]), r"shape \(2,\) and scale \(3,\) do not agree"),
        (lambda: jxr.LogUniform(mean=0.05, log_std=-1), "log_std is -1"),
        (lambda: jxr.Exponential(mean=np.nan), "must be finite"),
        (lambda: jxr.Schedule(times=[2, 1]), "times must increase"),
        (lambda: jxr.Schedule(times=[]), "one or more dates"),
        (lambda: jxr.Steps(times=[1], values=[1]), "one more value"),
    ],
)
def test_bad_laws_name_the_argument(build, message):
    with pytest.raises(ValueError, match=message):
        build()

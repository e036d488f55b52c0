"""Two coefficients, or a transform, give every answer: alone, and under regimes of any durations."""

import dataclasses
import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, stats

import jaxrates as jxr
from tests.contract.own_dynamics import CKLS, Jumps, Normal, Reverting, Root, Walled
from tests.helpers import KEY, close, thorough, thorough_case, within_errors

TENORS = np.array([1.0, 10.0])
ONE = {"r0": 0.03, "speed": 0.3, "level": 0.04}
TWO = {"r0": 0.03, "speed": [0.2, 0.8], "level": [0.025, 0.06]}
optimised = pytest.mark.optimised


def switching(dynamics, duration=None):
    duration = duration or jxr.Gamma([3, 2], [2, 1])
    return jxr.SemiMarkov(dynamics=dynamics, duration=duration, transitions=[[0, 1], [1, 0]])


def jumping(**changes):
    return Jumps(**ONE | {"level": 0.01, "sigma": 0.006, "frequency": 1.5, "size": 0.007} | changes)


def jumping_regimes():
    return switching(jumping(speed=[0.2, 0.6], size=[0.003, 0.012]))


@pytest.fixture(scope="module")
def history():
    return jxr.example_rates().history("10y")


def test_two_coefficients_give_the_prices_and_the_likelihood_of_vasicek(history):
    values = ONE | {"sigma": 0.012, "risk_premium": 0.2}
    own, exact = Normal(**values), jxr.Vasicek(**values)
    close(own.zero_rate(TENORS), exact.zero_rate(TENORS), 0, 1e-6)
    close(own.rate_moment(5), exact.rate_moment(5), 1e-4)
    close(jxr.LikelihoodLoss(history)(own), jxr.LikelihoodLoss(history)(exact), 1e-12)


@pytest.mark.parametrize("sigma", [0.045, [0.03, 0.08]])
def test_the_approximate_likelihood_is_close_to_that_of_cir(sigma, history):
    wrap = switching if np.ndim(sigma) else lambda dynamics: dynamics
    models = CKLS(**ONE, sigma=sigma, power=0.5), jxr.CIR(**ONE, sigma=sigma)
    close(*(jxr.LikelihoodLoss(history).log_likelihood(wrap(model)) for model in models), 0, 0.02)


@pytest.mark.parametrize(
    ("power", "sigma", "before"), [(0.5, 0.1, 0.03), (1.5, 1.3, 0.1), (0.8, 0.3, 1e-4), (0.2, 0.02, 1e-4)]
)
def test_the_approximate_density_never_holds_more_than_all_the_probability(power, sigma, before):
    after = np.geomspace(1e-9, 1, 20_000)
    process = CKLS(**ONE, sigma=sigma, power=power)._process(1)
    density = np.exp(jax.jit(process.log_density)(jnp.asarray(1 / 12), jnp.full((1, 1), before), after[:, None]))[:, 0]
    assert (0.999 if power >= 0.5 else 0.5) < integrate.simpson(density, x=after) < 1.0001


def test_a_transform_gives_the_exact_likelihood_far_into_the_tails(history):
    loss = jxr.LikelihoodLoss(history)
    # Some months lie twenty standard deviations out.
    close(
        loss(jumping(sigma=0.003, frequency=0.0, size=1e-6)),
        loss(jxr.Vasicek(**ONE | {"level": 0.01}, sigma=0.003)),
        1e-7,
    )
    close(loss(Root(**ONE, sigma=0.045)), loss(jxr.CIR(**ONE, sigma=0.045)), 1e-7)


@pytest.mark.parametrize("change", [-0.008, 0.0, 0.01, 0.08])
def test_the_density_with_jumps_is_a_poisson_mixture(change):
    def with_jumps(count):
        def integrand(total):
            return stats.gamma.pdf(total, count, scale=0.007) * stats.norm.pdf(change - total, scale=0.003)

        return integrate.quad(integrand, 0, 0.2, points=[max(change, 1e-3)], epsabs=0)[0]

    densities = [stats.norm.pdf(change, scale=0.003), *map(with_jumps, range(1, 14))]
    expected = np.log(stats.poisson.pmf(range(14), 1.5 / 4) @ densities)
    history = jxr.History(rates=[0.03, 0.03 + change, 0.05], dt=0.25)
    close(jxr.LikelihoodLoss(history, weights=[1, 0]).log_likelihood(jumping(speed=1e-7)), expected, 0, 1e-5)


def test_the_long_run_of_pure_jumps_is_the_gamma_law():
    statistics, shape = jumping(level=0.0, sigma=0.0).statistics(), 1.5 / 0.3
    close([statistics.mean, statistics.std], [0.007 * shape, 0.007 * shape**0.5], 1e-9)
    close(statistics.skewness, 2 / shape**0.5, 1e-9)


@optimised
@pytest.mark.parametrize(
    "build",
    [
        jumping,
        thorough_case(jumping_regimes),
        thorough_case(lambda: Root(**ONE, sigma=0.1)),
        thorough_case(lambda: switching(CKLS(**TWO, sigma=[0.1, 0.3], power=[0.7, 0.9]))),
    ],
)
def test_prices_moments_and_curves_agree_with_paths(build):
    model = build()
    paths = model.simulate(KEY, paths=40_000, years=5, dt=1, record=["discount", "nodes"], tenors=TENORS)
    for order in (1, 4):
        within_errors(paths.rates[:, -1] ** order, model.rate_moment(5, order))
    within_errors(paths.discount[:, -1:] * np.exp(-paths.yields[:, -1] * TENORS), model.bond_price(5 + TENORS))
    highest = np.unravel_index(np.argmax(paths.rates), paths.rates.shape)
    close(paths.yields[highest], model.at(paths.nodes[highest]).zero_rate(TENORS), 0, 2e-5)


@thorough
@optimised
def test_an_option_and_the_distribution_with_jumps_match_fourier_inversion():
    model, expiry, strike = jumping(), 2.0, 0.87

    def below(rate, on_rate, on_integral):
        """E[exp(−on_rate · r − on_integral · ∫ r); r ≤ rate], by Gil-Pelaez's formula."""
        omega = np.append(0, 0.25 + 0.5 * np.arange(4000))
        constant, slope = model.transform(0.0, expiry, on_rate - 1j * omega, on_integral)
        waves = np.exp(-constant - slope * model.r0 - 1j * omega * rate)
        return waves[0].real / 2 - 0.5 * (waves[1:].imag / omega[1:]).sum() / np.pi

    constant, slope = model.transform(0.0, 3.0, 0.0, 1.0)
    boundary = -(np.log(strike) + constant) / slope
    call = np.exp(-constant) * below(boundary, slope, 1.0) - strike * below(boundary, 0.0, 1.0)
    close(model.price(jxr.BondOption(expiry, 5.0, strike)), call, 0, 2e-6)
    close(model.cdf(expiry, [0.03, 0.08]), [below(0.03, 0.0, 0.0), below(0.08, 0.0, 0.0)], 0, 1e-4)


@thorough
@optimised
@pytest.mark.parametrize("build", [jumping_regimes, lambda: switching(CKLS(**TWO, sigma=[0.1, 0.3], power=0.8))])
def test_an_option_under_regimes_agrees_with_paths(build):
    model = build()
    paths = model.simulate(KEY, paths=60_000, years=2, dt=2, record=["discount"], tenors=[3])
    gains = np.maximum(np.exp(-3 * paths.yields[:, -1, 0]) - 0.89, 0)
    within_errors(paths.discount[:, -1] * gains, model.price(jxr.BondOption(2.0, 5.0, 0.89)))


@thorough
@optimised
@pytest.mark.parametrize("law", [lambda years: jxr.Gamma([0.5, 8], years / jnp.array([0.5, 8])), jxr.Exponential])
def test_traced_prices_hold_for_regimes_of_hours_or_decades(law):
    def ask(build):
        return jax.jit(lambda years: switching(build(**TWO, sigma=[0.15, 0.08]), law(years)).zero_rate([0.25, 5, 30]))

    own, exact = ask(lambda **values: CKLS(**values, power=0.5)), ask(jxr.CIR)
    for years in jnp.array([[1e-3, 2e-3], [0.02, 5.0], [0.3, 0.1], [20.0, 8.0]]):
        close(own(years), exact(years), 0, 5e-6)


@thorough
@optimised
def test_statistics_under_short_regimes_and_a_gradient_in_the_power():
    duration = jxr.Weibull([2, 0.8], [0.2, 0.05])
    own, exact = (switching(one, duration) for one in (CKLS(**TWO, sigma=0.1, power=0.5), jxr.CIR(**TWO, sigma=0.1)))
    close(jax.tree.leaves(own.statistics())[:5], jax.tree.leaves(exact.statistics())[:5], 5e-4)

    def price(power):
        return switching(CKLS(**TWO, sigma=0.3, power=power), duration).bond_price(10)

    close(jax.jit(jax.grad(price))(0.7), (price(0.701) - price(0.699)) / 0.002, 2e-3)


@thorough
def test_a_linear_drift_under_regimes_is_exact_and_one_that_jumps_is_not_taken_for_it():
    values, duration = TWO | {"speed": [0.004, 0.02], "sigma": 0.015, "risk_premium": 0.1}, jxr.Gamma(2, [0.01, 1])
    rates = [jax.jit(lambda m: m.zero_rate(50))(switching(kind(**values), duration)) for kind in (Normal, jxr.Vasicek)]
    close(*rates, 1e-10)
    for drift in (lambda t, r: jnp.where(r > 0.03, -0.01, 0.01), lambda t, r: -r * jnp.floor(r), lambda t, r: -(r**3)):
        assert jxr.Diffusion(r0=0.03, drift=drift, volatility=0.01)._process(1)._as_normal() is None


@thorough
@optimised
def test_the_bounds_of_r0_reflect_the_rate():
    model = Walled(r0=0.02, sigma=0.01)
    terms = np.arange(1, 200, 2) * np.pi
    mean = 0.03 - 0.16 * (np.cos(terms / 4) * np.exp(-((terms / 4) ** 2) * 3 / 2) / terms**2).sum()
    close(model.rate_moment([3, math.inf]), [mean, 0.03], 2e-4)
    close(switching(Walled(r0=0.02, sigma=[0.01, 0.03])).statistics().std, 0.04 / 12**0.5, 1e-3)
    rates = model.simulate(KEY, paths=20_000, years=3).rates
    assert rates.min() >= 0.01 and rates.max() <= 0.05
    within_errors(rates[:, -1], mean)


@pytest.mark.parametrize("wrap", [lambda dynamics: dynamics, thorough_case(switching)])
def test_the_public_methods_of_vasicek_are_all_that_its_answers_need(wrap, history):
    class Delegating(Normal):
        def transform(self, *arguments):
            return self._vasicek().transform(*arguments)

        def step(self, *arguments):
            return self._vasicek().step(*arguments)

        def log_density(self, *arguments):
            return self._vasicek().log_density(*arguments)

        def _vasicek(self):
            names = ("r0", "speed", "level", "sigma", "risk_premium")
            like = jax.tree.structure(jxr.Vasicek(**ONE, sigma=0.01))
            return like.unflatten([getattr(self, name) for name in names])

    values = (TWO if wrap is switching else ONE) | {"sigma": 0.012, "risk_premium": 0.2}
    own, built_in = wrap(Delegating(**values)), wrap(jxr.Vasicek(**values))
    for ask in (
        lambda model: model.zero_rate(TENORS),
        lambda model: model.rate_moment(5, 3),
        lambda model: model.simulate(KEY, paths=50, years=5, measure="risk_neutral").rates,
        jxr.LikelihoodLoss(history),
    ):
        close(ask(own), ask(built_in), 1e-7, 1e-9)


def test_an_exact_step_takes_the_shocks_that_it_lists():
    class Stepped(Jumps):
        shocks = ("uniform", "exponential")

        def step(self, time, length, rate, uniform, size):
            return rate + (uniform < 0.25) * self.size * size

    model = Stepped(**ONE, sigma=0.0, frequency=1.0, size=0.004)
    within_errors(model.simulate(KEY, paths=5000, years=2, dt=1).rates[:, -1], 0.03 + 24 * 0.25 * 0.004)


@thorough
@optimised
def test_it_is_fitted_by_likelihood_under_regimes_and_saved(tmp_path):
    truth = switching(CKLS(**ONE, sigma=[0.15, 0.5], power=0.9), jxr.Exponential([4, 2]))
    history = jxr.History(rates=truth.simulate(KEY, paths=1, years=150).rates[0], dt=1 / 12)
    start = dataclasses.replace(truth, dynamics=CKLS(**ONE, sigma=[0.05, 0.1], power=0.5))
    fit = jxr.calibrate(start, jxr.LikelihoodLoss(history))
    assert fit.converged
    for path, value in {"dynamics.power": 0.9, "dynamics.sigma": [0.15, 0.5]}.items():
        assert np.all(abs(fit.parameters[path] - value) < 3 * fit.standard_errors[path])
    jxr.save(tmp_path / "own.json", fit.model)
    assert jxr.load(tmp_path / "own.json", classes=CKLS) == fit.model
    with pytest.raises(TypeError, match="the classes themselves"):
        jxr.load(tmp_path / "own.json", classes=[start.dynamics])


def test_its_parameters_follow_their_regimes_when_those_are_sorted():
    start = switching(Normal(**TWO, sigma=[0.01, 0.02]))
    fit = jxr.calibrate(start, lambda model: (model.dynamics.level.sum() - 0.1) ** 2, free=["dynamics.level"])
    turned = dataclasses.replace(start, dynamics=Normal(**TWO | {"level": [0.06, 0.025]}, sigma=[0.01, 0.02]))
    other = jxr.calibrate(turned, lambda model: (model.dynamics.level.sum() - 0.1) ** 2, free=["dynamics.level"])
    assert (fit.regime_order, other.regime_order) == ((0, 1), (1, 0))
    close(other.model.dynamics.sigma, [0.02, 0.01])


def test_mistakes_are_named():
    class Undeclared(Normal):
        power: float = 0.5

    class Both(Jumps):
        drift_at, volatility_at = Normal.drift_at, Normal.volatility_at

    class Swapped(Normal):
        def drift_at(self, rate, time):
            return -rate

    class WithNumPy(Normal):
        def volatility_at(self, time, rate):
            return np.sqrt(rate)

    with pytest.raises(TypeError, match=r"Swapped.drift_at must take \(self, time, rate\)"):
        Swapped(**ONE, sigma=0.01)
    with pytest.raises(TypeError, match="Write it with jax.numpy"):
        WithNumPy(**ONE, sigma=0.01).bond_price(1)
    with pytest.raises(TypeError, match="is the class Normal"):
        switching(Normal)
    with pytest.raises(TypeError, match="must give both drift_at and volatility_at"):
        Reverting(**ONE, sigma=0.01)
    with pytest.raises(TypeError, match="declare power as a parameter"):
        Undeclared(**ONE, sigma=0.01)
    with pytest.raises(ValueError, match="give transform alone"):
        Both(**ONE, sigma=0.01, frequency=1.0, size=0.01)
    with pytest.raises(ValueError, match="Rates are decimals"):
        CKLS(**ONE | {"r0": 4}, sigma=0.1, power=1)
    with pytest.raises(ValueError, match="valid only in the dynamics of a SemiMarkov"):
        CKLS(**TWO, sigma=0.1, power=1).zero_rate(1)
    with pytest.raises(ValueError, match="dynamics.sigma has shape"):
        switching(CKLS(**ONE, sigma=[0.1, 0.2, 0.3], power=1))
    with pytest.raises(ValueError, match="CKLS has a likelihood only for rates above 0.00%"):
        jxr.LikelihoodLoss(jxr.History(rates=[0.01, -0.001, 0.002], dt=1))(CKLS(**ONE, sigma=0.1, power=1))
    with pytest.raises(TypeError, match="gradient would be biased"):
        jax.grad(lambda model: model.simulate(KEY, paths=2, years=1).rates.sum())(jumping())

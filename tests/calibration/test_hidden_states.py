"""Likelihoods with a hidden level, a hidden root, or a regime that is left for good, against sums over all paths."""

import dataclasses
import itertools

import equinox as eqx
import jax
import numpy as np
import pytest
from scipy import special, stats

import jaxrates as jxr
from tests.helpers import KEY, close, quadratic, regimes, thorough, within_errors


def likelihood(rates, dt, **options):
    return jxr.LikelihoodLoss(jxr.History(rates=rates, dt=dt, skip_gaps=True), **options)


def test_a_regime_that_is_left_for_good_is_seen_at_the_start():
    dynamics = jxr.Vasicek(r0=0.02, speed=0.3, level=[0.02, 0.07], sigma=[0.003, 0.02])
    model = jxr.SemiMarkov.from_generator(dynamics=dynamics, generator=[[-0.1, 0.1], [0, 0]])
    kept, which, rates = np.exp(-0.025), np.arange(240) // 120, [0.02]
    levels, stds = np.array([0.02, 0.07]), np.array([0.003, 0.02]) * np.sqrt((1 - kept**2) / 0.6)
    for regime, shock in zip(which, np.random.default_rng(0).normal(size=240), strict=True):
        rates.append(levels[regime] + kept * (rates[-1] - levels[regime]) + stds[regime] * shock)
    rates = np.array(rates)
    calm, wild = stats.norm.logpdf(rates[1:, None], levels + kept * (rates[:-1, None] - levels), stds).T
    switching_after = np.cumsum(calm - wild) + wild.sum() - np.arange(240) / 120
    from_calm = special.logsumexp(switching_after + np.append(np.full(239, np.log(-np.expm1(-1 / 120))), 0))

    close(likelihood(rates, 1 / 12, first_regime=0).log_likelihood(model), from_calm, 1e-9)
    close(likelihood(rates, 1 / 12, first_regime=[0, 1]).log_likelihood(model), wild.sum(), 1e-9)
    close(likelihood(rates, 1 / 12).log_likelihood(model), np.logaddexp(from_calm, wild.sum()) - np.log(2), 1e-9)
    assert likelihood(rates, 1 / 12).smoothed(model)[:100, 0].min() > 0.999
    with pytest.raises(ValueError, match="first_regime has shape"):
        likelihood(rates, 1 / 12, first_regime=[0.2, 0.3, 0.5])(model)


@pytest.mark.parametrize(
    "law", [jxr.LogUniform(0.06, 0.4), pytest.param(jxr.LogNormal(0.06, 0.4), marks=[thorough, pytest.mark.optimised])]
)
def test_a_random_level_is_the_sum_over_all_dates_of_switches(law):
    rates, dt = np.array([0.03, 0.036, 0.047, 0.05, 0.041, 0.033]), 0.5
    model = regimes(new_level=law, duration=jxr.Gamma(2, 0.7), compensation="none")
    kept = np.exp(-float(model.speed) * dt)
    points, weights = np.polynomial.legendre.leggauss(2000)
    levels = np.asarray(law.quantile((points + 1) / 2))
    means = kept * np.log(rates[:-1, None]) + (1 - kept) * np.log(levels)
    densities = stats.lognorm.pdf(
        rates[1:, None], 0.12 * np.sqrt((1 - kept**2) / (2 * model.speed)), scale=np.exp(means)
    )
    alive, total, level, switched = stats.gamma.sf(dt * np.arange(400), 2, scale=0.7), 0, 0, 0
    for switches in itertools.product((False, True), repeat=5):
        age, chance, tilted = np.arange(390), alive[:390] / alive.sum(), weights / 2
        for step, switch in enumerate(switches):
            stays, tilted = alive[age + 1] / alive[age], tilted * densities[step]
            chance, age = chance * (1 - stays if switch else stays), 0 * age if switch else age + 1
            tilted = tilted.sum() * weights / 2 if switch else tilted
        total, level = total + chance.sum() * tilted.sum(), level + chance.sum() * tilted @ levels
        switched += switches[2] * chance.sum() * tilted.sum()

    loss = likelihood(rates, dt)
    close(loss.log_likelihood(model), np.log(total), 1e-7)
    close(loss.smoothed(model)[3, 0], switched / total, 1e-6)
    today = loss.at_last_date(model)
    close([today.r0, today.level], [0.033, level / total], 1e-3)
    assert today.level_spread.std() > 0.1 and today.time is None


@thorough
def test_a_model_from_a_filter_answers_from_the_law_of_its_level(tmp_path):
    history = jxr.example_rates().history("10y", start="2005")
    model = jxr.LikelihoodLoss(history).at_last_date(regimes(duration=jxr.Gamma(2, 3), sigma=0.3))
    paths = model.simulate(KEY, paths=40_000, years=5, dt=1, record=["discount", "states", "ages"])
    within_errors(paths.rates[:, [1, 5]] ** 2, model.rate_moment([1, 5], 2))
    within_errors(paths.discount[:, 5], model.bond_price(5))
    within_errors(np.stack([paths.states[:, 0], paths.ages[:, 0]], 1), [model.level, model.first_switch])
    certain = dataclasses.replace(model, level_spread=np.ones(1))
    assert certain.statistics(2).std < 0.99 * model.statistics(2).std
    close(model.at(model.node).rate_moment([1, 5], 2), model.rate_moment([1, 5], 2), 1e-6)
    jxr.save(tmp_path / "model.json", model)
    assert eqx.tree_equal(jxr.load(tmp_path / "model.json"), model)


def test_the_quadratic_model_is_the_sum_over_all_regimes_and_roots():
    rates, model = np.array([0.0125, 0.013, 0.0122, 0.02]), quadratic(transitions=[[0.8, 0.2], [0.4, 0.6]])
    kappa, mu, sigma, a0, a1, a2 = map(np.asarray, jax.tree.leaves(model)[1:7])
    states = np.array([[np.roots([a2[i], a1[i], a0[i] - rate]) for i in (0, 1)] for rate in rates])
    slopes = abs(a1[:, None] + 2 * a2[:, None] * states)
    first = stats.norm.pdf(states[0], (kappa / (1 - mu))[:, None], (sigma / np.sqrt(1 - mu**2))[:, None])
    first *= np.array([[2 / 3], [1 / 3]]) / first.sum(1, keepdims=True)
    total = second_regime = 0
    for path in itertools.product(itertools.product((0, 1), repeat=2), repeat=4):
        weight = first[path[0]]
        for date, ((i, root), after) in enumerate(itertools.pairwise(path)):
            density = stats.norm.pdf(states[date + 1][after], kappa[i] + mu[i] * states[date, i, root], sigma[i])
            weight *= model.transitions[i, after[0]].item() * density / slopes[date + 1][after]
        total, second_regime = total + weight, second_regime + weight * path[1][0]

    loss = likelihood(rates, 1 / 12)
    close(loss.log_likelihood(model), np.log(total), 1e-10)
    close(loss.smoothed(model)[1, 1], second_regime / total, 1e-8)
    close(loss.at_last_date(model).rate_moment(0), 0.02)
    with pytest.raises(ValueError, match="within its reach"):
        likelihood([0.02, 0.001, 0.03], 1 / 12)(model)
    with pytest.raises(ValueError, match="set the model's dt"):
        likelihood(rates, 1)(model)


def test_a_gap_leaves_the_quadratic_likelihood_of_each_part():
    model = quadratic(a2=0, a1=0.01, a0=0.02, intercept=0, persistence=0.9, sigma=0.5, transitions=[[1]])
    rates = np.array([0.02, 0.023, np.nan, 0.03, 0.026, 0.027])
    exact = np.nansum(stats.norm.logpdf(rates[1:], 0.02 + 0.9 * (rates[:-1] - 0.02), 0.005))
    close(likelihood(rates, 1 / 12).log_likelihood(model), exact, 1e-10)

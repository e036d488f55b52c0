"""Bermudan swaptions on several factors, by regression on paths (Longstaff and Schwartz 2001).

The European options on each date, whose prices are known, are control variates. The rule of exercise is held fixed in
a gradient, since the best rule loses nothing to first order.
"""

import dataclasses
from collections.abc import Callable
from fractions import Fraction
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, PRNGKeyArray

from .._core.arguments import Floats, first_order, whole_number
from .._engines.paths.run import Run
from .._engines.paths.simulator import simulator
from .._engines.system import System
from .._numerics.linear import einsum, product, solve
from .book import Book

_NO_SECOND_DERIVATIVE = "A price from regression on paths has no second derivative. Take differences of its gradient."


def regressed(
    system: System,
    swaption: Any,
    bond_price: Callable[[Floats], Floats],
    european: Callable[[list[Any]], Floats],
    key: PRNGKeyArray | None,
    paths: int,
) -> tuple[Float[Array, " strikes"], Float[Array, " strikes"]]:
    """The prices, and their standard errors."""
    book, paths, frequency = Book.of([swaption]), whole_number("paths", paths, least=1000), swaption.frequency
    (legs,), first = book.groups, Fraction(swaption.expiry * frequency).limit_denominator(12)
    if abs(first - swaption.expiry * frequency) > 1e-6:
        raise ValueError(
            f"With several factors a Bermudan swaption is priced on paths, whose steps must meet its dates. Round the "
            f"expiry, {swaption.expiry:g} years, to a whole number of months."
        )
    prices, count = bond_price(book.times), legs.exercises
    strikes, rights = legs.forwards(book.times, prices).strike[0, 0], legs.rights(book.times, prices, None)
    common = {"strike": strikes, "exercise": "european"}
    known = european(
        [
            dataclasses.replace(swaption, expiry=swaption.expiry + done, tenor=swaption.tenor - done, **common)
            for done in np.arange(count) / frequency
        ]
    )

    steps, dt = first.numerator + first.denominator * np.arange(count), 1 / (frequency * first.denominator)
    tenors = np.arange(1, count + 1) / frequency
    run = Run.checked(steps[-1] * dt, dt, "risk_neutral", ("discount", "nodes", "weights"), tenors, "zero", "random")
    key = jax.random.key(0) if key is None else key
    scenarios = simulator(system, True, key, run, paths, None, "Ask for fewer paths.")(0, paths)
    assert scenarios.nodes is not None and scenarios.yields is not None and scenarios.discount is not None
    log_prices = -scenarios.yields[:, steps] * tenors.astype(prices.dtype)
    on_dates = scenarios.nodes[:, steps], log_prices, scenarios.discount[:, steps], scenarios.weights
    return _estimated(rights.fees[0, 0], rights.payments[0, 0], known.reshape(count, -1).T, *on_dates)


@jax.jit
def _estimated(
    fees: Floats, payments: Floats, known: Floats, nodes: Any, log_prices: Floats, discount: Floats, weights: Floats
) -> tuple[Floats, Floats]:
    count = fees.shape[1]
    later = np.arange(count)[:, None] + np.arange(count)
    to_come = jnp.where(later < count, payments[:, np.minimum(later, count - 1)], 0)
    gains = fees[:, None] + einsum("ceb,peb->cpe", to_come, jnp.exp(log_prices))
    states = lax.stop_gradient(jnp.concatenate([nodes.factors, nodes.regime[..., 1:]], axis=-1))
    ages = lax.stop_gradient(nodes.regime * jnp.log1p(nodes.age)[..., None])

    def of_strike(gains: Float[Array, "paths dates"], known: Float[Array, " dates"]) -> tuple[Floats, Floats]:
        def back(held: Floats, date: tuple[Floats, ...]) -> tuple[Floats, None]:
            gain, discount, state, age = date
            now, later = lax.stop_gradient((gain, held / discount))
            # The payoff is nearly linear in the factors, and what waiting adds is a decaying function of it.
            score = now / (jnp.sqrt((jnp.maximum(now, 0) ** 2).sum() / ((now > 0).sum() + 1)) + 1e-12)
            shapes = jnp.stack([jnp.ones_like(now), score, *(jnp.exp(-n * abs(score)) for n in (0.5, 1.5, 4))], 1)
            mixed = (shapes[:, (0, 1, 3), None] * (state - state.mean(0))[:, None]).reshape(len(now), -1)
            terms = jnp.where(now[:, None] > 0, jnp.concatenate([shapes, mixed, age], axis=1), 0)
            waits = product(terms, _least_squares(terms, later - now)) > 0
            return jnp.where((now > 0) & ~waits, gain * discount, held), None

        payoffs = jnp.maximum(gains, 0) * discount
        earlier = jax.tree.map(lambda part: part.swapaxes(0, 1)[:-1], (gains, discount, states, ages))
        held = lax.scan(back, payoffs[:, -1], earlier, reverse=True)[0]
        slopes = _least_squares(*lax.stop_gradient((payoffs - payoffs.mean(0), held - held.mean())))
        values = held - product(payoffs - known, slopes)
        return jnp.average(values, weights=weights), lax.stop_gradient(values.std() / len(values) ** 0.5)

    estimates, errors = lax.map(lambda pair: of_strike(*pair), (gains, known))
    return first_order(estimates, _NO_SECOND_DERIVATIVE), errors


def _least_squares(terms: Float[Array, "paths terms"], values: Float[Array, " paths"]) -> Float[Array, " terms"]:
    """With a slight ridge, since terms may be alike or zero."""
    sizes = jnp.sqrt((terms**2).sum(0)) + 1e-12
    scaled, ridge = terms / sizes, 100 * jnp.finfo(terms.dtype).eps ** 0.8
    return solve(product(scaled.T, scaled) + ridge * jnp.eye(len(sizes)), product(values, scaled)) / sizes

"""A rate that is quadratic in an autoregressive state, with a Markov chain of regimes."""

from typing import Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from ..._core.arguments import (
    Floats,
    Numbers,
    Scalar,
    as_floats,
    as_resolution,
    is_traced,
    nan_unless,
    on_host,
    positive_number,
    require,
)
from ..._core.domains import NON_NEGATIVE, PREMIUM, PROBABILITIES, RATE, REAL
from ..._core.parameters import checked, within
from ..._engines.node import Node
from ..._engines.system import System
from ..built_in import AbstractClocked, as_time, with_fields
from ..regimes import as_probabilities, as_transitions, require_shapes
from .periods import Periods
from .prices import INFINITE, ConditionalBond, QuadraticExpectations, conditional_bond
from .process import QuadraticProcess

_BY_REGIME = ("intercept", "persistence", "sigma", "a0", "a1", "a2", "risk_premium")
_LOADING = REAL.but(unit=0.05)


class QuadraticRegimes(AbstractClocked):
    """A rate that is quadratic in a normal state, under regimes in discrete time (Goutte, Boroumand and Porcher 2014).

        S(k + 1) = intercept + persistence · S(k) + sigma ε
        r(k) = a0 + a1 S(k) + a2 S(k)²

    r is an annual decimal rate that holds throughout period k. Each parameter has one value per regime, or one for all,
    and is that of period k's regime. Moments are exact, and prices come from a series.

    **Arguments:**

    - `state`: today's S.
    - `intercept`, `persistence`, `sigma`: per period.
    - `a0`, `a1`, `a2`: decimal rates.
    - `transitions`: `transitions[i, j]` is the probability of regime j in the period after one of regime i. It may be
        a list of matrices, one per period, the last of which then holds.
    - `regime`: today's index, or a vector of probabilities.
    - `dt`: the years that a period lasts.
    - `risk_premium`: prices and risk-neutral paths add `risk_premium` · sigma · √dt to the intercept.
    - `resolution`: a whole number that multiplies the length of the series.
    - `time`: the years on its clock, which `at` sets.

    **Raises:** `ValueError` if the parts disagree on the number of regimes; and from a price that a negative `a2` makes
    infinite.

    **Example:**

    >>> import jaxrates as jxr
    >>> rate = {"a0": [0.01, 0.03], "a1": 0.005, "a2": 0.01, "transitions": [[0.98, 0.02], [0.05, 0.95]]}
    >>> model = jxr.QuadraticRegimes(state=1, intercept=0, persistence=0.97, sigma=[0.1, 0.3], **rate)
    >>> print(f"{model.zero_rate(10):.4f}")
    0.0218
    """

    state: Scalar = within(REAL.but(free=False))
    intercept: Floats = within(_LOADING, regime_axes=1)
    persistence: Floats = within(REAL.but(search=(-1.0, 1.0)), regime_axes=1)
    sigma: Floats = within(NON_NEGATIVE, regime_axes=1)
    a0: Floats = within(RATE, regime_axes=1)
    a1: Floats = within(_LOADING, regime_axes=1)
    a2: Floats = within(_LOADING, regime_axes=1)
    transitions: Floats = within(PROBABILITIES, regime_axes=2)
    regime: Floats = within(PROBABILITIES.but(free=False), regime_axes=1)
    risk_premium: Floats = within(PREMIUM, regime_axes=1)
    dt: float = eqx.field(static=True, kw_only=True)
    resolution: int = eqx.field(static=True, kw_only=True)

    def __init__(
        self,
        *,
        state: Numbers,
        intercept: Numbers,
        persistence: Numbers,
        sigma: Numbers,
        a0: Numbers,
        a1: Numbers,
        a2: Numbers,
        transitions: Numbers,
        regime: Numbers = 0,
        dt: float = 1 / 12,
        risk_premium: Numbers = 0.0,
        resolution: int = 1,
        time: Numbers | None = None,
    ) -> None:
        self._set_floats(state=state, intercept=intercept, persistence=persistence, sigma=sigma)
        self._set_floats(a0=a0, a1=a1, a2=a2, risk_premium=risk_premium)
        self.transitions = as_transitions("transitions", transitions, (2, 3))
        self.regime = as_probabilities(regime, self.transitions.shape[-1])
        self.dt = positive_number("dt", dt)
        self.resolution = as_resolution(resolution)
        self.time = as_time(time)

    def conditional_bond(self, regimes: Numbers) -> ConditionalBond:
        """The paper's result: given the regime of each period, a bond's price is exp(c1 + c2 S + c3 S²).

        **Arguments:**

        - `regimes`: an index for each period of the bond, on the last axis, today's first. Any other axes hold further
            paths.

        **Returns:** `c1`, `c2`, `c3` and the risk-neutral `bond_price`, each in the shape of those other axes.

        **Raises:** `ValueError` for an index that is no regime, or a price that is infinite.

        **Example:**

        >>> import jaxrates as jxr
        >>> rate = {"a0": [0.01, 0.03], "a1": 0.005, "a2": 0.01, "transitions": [[0.98, 0.02], [0.05, 0.95]]}
        >>> model = jxr.QuadraticRegimes(state=1, intercept=0, persistence=0.97, sigma=[0.1, 0.3], **rate)
        >>> print(f"{model.conditional_bond([0, 0, 1, 1, 1, 0]).bond_price:.4f}")
        0.9830
        """
        (model, valid), path = checked(self), on_host(as_floats("regimes", regimes))
        if not path.ndim:
            raise ValueError("regimes must be a list, with the index of the regime of each period.")
        count = len(model.regime)
        known = (path >= 0) & (path < count) & (path % 1 == 0)
        valid &= require([(known, f"regimes must hold whole indices from 0 to {count - 1}.")])
        bond = conditional_bond(QuadraticProcess(model, risk_neutral=True), path.astype(np.int32))
        if not is_traced(bond) and not np.all(np.isfinite(bond.bond_price)):
            raise ValueError(f"The price given these regimes {INFINITE}")
        return nan_unless(valid, bond)

    def _check_structure(self) -> None:
        count = as_transitions("transitions", self.transitions, (2, 3)).shape[-1]
        require_shapes(count, {name: jnp.shape(getattr(self, name)) for name in _BY_REGIME}, (0, 1))
        require_shapes(count, {"state": jnp.shape(self.state), "time": jnp.shape(self._clock())}, (0,))
        require_shapes(count, {"regime": jnp.shape(self.regime)}, (1,))

    def _system(self) -> System:
        node = Node(time=self._clock(), factors=on_host(self.state)[None], regime=self.regime, age=self._clock())
        chain = Periods(self.transitions, self.dt, self.time is None)
        return System(QuadraticProcess(self), chain, node, type(self).__name__, self.resolution, QuadraticExpectations)

    def _at(self, node: Node) -> Self:
        return with_fields(self, state=on_host(node.factors)[0], regime=node.regime, time=node.time)

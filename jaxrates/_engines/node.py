"""All that the future depends on at one date."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._core.arguments import Floats, Numbers, as_floats, is_traced, one_of
from .._core.domains import NON_NEGATIVE, PROBABILITIES, REAL
from .._core.parameters import Choice, Readable, within

AGE_LAWS = ("equilibrium", "uniform")


class AgeSample(Readable):
    """The law of an age after a filter: a row of equally likely `ages` for each draw, with a column for each regime.

    Where the last factor is a level that is not known either, `levels` has equally likely values of it, which are
    independent of the age.
    """

    ages: Floats = within(NON_NEGATIVE.but(free=False))
    levels: Floats | None = within(REAL.but(free=False), default=None)

    def __init__(self, ages: Numbers, levels: Numbers | None = None) -> None:
        self.ages, self.levels = as_floats("ages", ages), None if levels is None else as_floats("levels", levels)


class Node(Readable):
    """All that a model's future depends on at one date.

    `model.node` is today's, `simulate(..., record=["nodes"])` gives those along paths, and `model.at(node)` goes on
    from one. A node may have leading axes, and is indexed over them.

    **Arguments:**

    - `time`: years since the model's clock started.
    - `factors`: on the last axis. They are the rate for a model of one factor, the rate and the level for
        `RandomizedRegimes`, and the state for `QuadraticRegimes` and `TwoFactorDiffusion`.
    - `regime`: the probability of each regime, on the last axis.
    - `age`: the years that the regime has lasted, as one number or one for each regime. Where only its law is known,
        this holds that law: "equilibrium" or "uniform", as `first_switch` names them, or a filter's sample of ages.
        For `RandomizedRegimes` that sample also holds the law of the level, whose mean is then among the factors.

    **Example:**

    >>> import jaxrates as jxr
    >>> model = jxr.Vasicek(r0=0.03, speed=0.1, level=0.05, sigma=0.0)
    >>> print(f"{model.at(jxr.Node(time=2, factors=[0.05])).zero_rate(10):.4f}")
    0.0500
    """

    time: Floats = within(NON_NEGATIVE.but(free=False))
    factors: Floats = within(REAL.but(free=False))
    regime: Floats = within(PROBABILITIES.but(free=False), regime_axes=1)
    age: Any = within(NON_NEGATIVE.but(free=False), regime_axes=1)

    def __init__(
        self, *, time: Numbers, factors: Numbers, regime: Numbers = (1.0,), age: Numbers | str | AgeSample = 0.0
    ) -> None:
        self.time, self.factors = as_floats("time", time), as_floats("factors", factors)
        self.regime = as_floats("regime", regime)
        if isinstance(age, str):
            self.age = Choice(one_of("age", age, AGE_LAWS))
        else:
            self.age = age if isinstance(age, AgeSample) else as_floats("age", age)

    @property
    def shape(self) -> tuple[int, ...]:
        """That of the leading axes."""
        return self.time.shape

    def __getitem__(self, index: Any) -> "Node":
        index = index if isinstance(index, tuple) else (index,)
        # JAX would move an index that is out of range to the nearest one that is not.
        if not is_traced(index):
            np.broadcast_to(0, self.shape)[index]
        return jax.tree.map(lambda leaf: leaf[*index, *[slice(None)] * (leaf.ndim - len(self.shape))], self)


def known_ages(node: Node) -> Float[Array, "rows regimes"] | None:
    """Rows of equally likely ages, or `None` at a random moment of a long run. The engines read an age only so."""
    if isinstance(node.age, AgeSample):
        return node.age.ages
    return None if isinstance(node.age, str) else jnp.broadcast_to(node.age, (1, len(node.regime)))

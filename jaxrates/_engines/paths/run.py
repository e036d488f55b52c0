"""What a simulation is asked for, and its loop over time."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, PyTree, Shaped

from ..._core.arguments import float_dtype, host_floats, one_of, positive_number, require_static
from ..._market.tenors import as_years, tenor_label

Records: TypeAlias = dict[str, Shaped[Array, "dates paths ..."]]

RECORDS = ("rates", "discount", "regimes", "ages", "states", "yields", "nodes", "weights")
NO_SECOND_DERIVATIVE = "A second derivative through these paths would be biased. Take that of a question."
_MOST_STEPS = 10**6
_MEASURES = ("real_world", "risk_neutral")


class Track(NamedTuple):
    """The nodes of a block of paths. Each array has shape `(dates, paths)`; one not asked for may be `None`."""

    factors: tuple[Array, ...]
    regime: Array | None = None
    age: Array | None = None
    discount: Array | None = None
    records: Records | None = None
    """Any that do not follow from the rest in the usual way."""


@dataclasses.dataclass(frozen=True)
class Run:
    """What a simulation is asked for. All of it is static."""

    steps: int
    dt: float
    risk_neutral: bool
    record: frozenset[str]
    tenors: tuple[float, ...] = ()
    quotes: str = "zero"
    sampling: str = "random"

    @classmethod
    def checked(
        cls,
        years: float,
        dt: float,
        measure: str,
        record: Sequence[str],
        tenors: Sequence[float | str] = (),
        quotes: str = "zero",
        sampling: str = "random",
    ) -> "Run":
        dt = positive_number("dt", dt)
        horizon = host_floats("years", years)
        if horizon.ndim or not 0 <= horizon < math.inf:
            raise ValueError(f"years must be one number, zero or more, not {years!r}.")
        if horizon / dt > _MOST_STEPS:
            raise ValueError(
                f"{horizon:,g} years in steps of {dt:.4g} pass the limit of {_MOST_STEPS:,} steps. Ask for fewer "
                "years, or for longer steps."
            )
        steps = round(float(horizon) / dt)
        if abs(steps * dt - horizon) > 1e-9:
            raise ValueError(
                f"years={years} is not a whole number of steps of dt={dt:.10g}. "
                f"The nearest that is: years={max(steps, 1) * dt:.12g}."
            )
        require_static("record", record)
        require_static("tenors", tenors)
        given = [tenors] if isinstance(tenors, str | int | float) else tenors
        maturities = tuple(as_years("tenors", tenor) for tenor in given)
        if len(set(map(tenor_label, maturities))) < len(maturities):
            raise ValueError("tenors has one tenor twice.")
        names = [*([record] if isinstance(record, str) else record), *["yields"] * bool(maturities)]
        if "yields" in names and not maturities:
            raise ValueError("Yields need their tenors, as in tenors=[1, 10].")
        return cls(
            steps,
            dt,
            one_of("measure", measure, _MEASURES) == "risk_neutral",
            frozenset({"rates", *(one_of("record", name, RECORDS) for name in names)}),
            maturities,
            one_of("quotes", quotes, ("zero", "par")),
            one_of("sampling", sampling, ("random", "antithetic", "sobol")),
        )

    @property
    def years(self) -> float:
        return round(self.steps * self.dt, 12)

    @property
    def measure(self) -> str:
        return _MEASURES[self.risk_neutral]

    @property
    def values_a_date(self) -> int:
        return len(self.record - {"yields", "weights"}) + len(self.tenors) + 4 * ("nodes" in self.record)

    @property
    def times(self) -> Float[np.ndarray, " dates"]:
        return (np.arange(self.steps + 1) * self.dt).astype(float_dtype())

    def evolve(self, advance: Callable[[Any, Any], Any], start: PyTree, inputs: PyTree) -> PyTree:
        """Apply `advance(state, input)` once per step, and stack the states of all dates, today's first.

        `inputs` has a row for each step; further rows are ignored.
        """
        if not self.steps:
            return jax.tree.map(lambda leaf: leaf[None], start)

        def step(state: PyTree, index: Array) -> tuple[PyTree, PyTree]:
            # One step too many is cheaper than joining today's row to the rest.
            return advance(
                state, jax.tree.map(lambda rows: lax.dynamic_index_in_dim(rows, index, 0, False), inputs)
            ), state

        inputs = jax.tree.map(jnp.asarray, inputs)
        # A gradient keeps only each date's state, and computes the step again.
        body = jax.checkpoint(step, prevent_cse=False)
        return lax.scan(body, start, jnp.arange(self.steps + 1, dtype=jnp.uint32))[1]

    def discount(self, integrals: Float[Array, "steps paths"]) -> Float[Array, "dates paths"]:
        """Cumulative discount factors, from the integral of the rate over each step."""
        return jnp.exp(-self.evolve(jnp.add, jnp.zeros(integrals.shape[1:]), integrals))

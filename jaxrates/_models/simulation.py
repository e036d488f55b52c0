"""The one simulation loop: blocks of paths outside, steps of time inside."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import Any, Protocol, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float, Int, PyTree, Shaped, UInt32

from .._core.arguments import float_dtype, host_floats, one_of, positive_number, require_static
from .._market.tenors import as_years, tenor_label
from .._numerics.draws import Draws
from .curve_table import CurveTable

Records: TypeAlias = dict[str, Shaped[Array, "dates paths ..."]]

RECORDS = ("rates", "discount", "regimes", "ages", "states", "yields")
_MEASURES = ("real_world", "risk_neutral")
_LANES = 16
"""Blocks are whole numbers of vector registers, so that every path meets the same instructions."""
_CPU_BLOCK = 2**18
"""Values in a block, which should stay in the cache while it is transposed."""


class Scenarios(eqx.Module):
    """Simulated paths, one per row, with today in the first column. What was not recorded is `None`."""

    times: Float[Array, " dates"]
    rates: Float[Array, "paths dates"]
    discount: Float[Array, "paths dates"] | None = None
    """exp(−∫ r) from today to each date."""
    regimes: Int[Array, "paths dates"] | None = None
    ages: Float[Array, "paths dates"] | None = None
    """Years since the regime began."""
    states: Float[Array, "paths dates ..."] | None = None
    yields: Float[Array, "paths dates tenors"] | None = None
    first: UInt32[ArrayLike, ""] = 0
    """The number of the first path, in a block of a larger set."""
    tenors: tuple[float, ...] = eqx.field(static=True, default=())
    quotes: str = eqx.field(static=True, default="zero")
    measure: str = eqx.field(static=True, default="real_world")

    def to_pandas(self) -> Any:
        """A DataFrame with one row per scenario and date. Scenarios count from 1."""
        import pandas as pd

        return pd.DataFrame(self._columns())

    def _columns(self) -> dict[str, np.ndarray]:
        paths, dates = self.rates.shape
        columns = {
            "scenario": np.repeat(np.arange(paths) + int(np.asarray(self.first)) + 1, dates),
            "time": np.tile(np.round(np.asarray(self.times, float), 10), paths),
        }
        for field in RECORDS:
            if (values := getattr(self, field)) is not None:
                rows, name = np.asarray(values).reshape(paths * dates, -1).T, field.removesuffix("s")
                names = [name] if len(rows) == 1 else [f"{name}_{number}" for number in range(len(rows))]
                if field == "yields":
                    names = [f"{self.quotes}_{tenor_label(tenor)}" for tenor in self.tenors]
                columns |= dict(zip(names, np.ascontiguousarray(rows), strict=True))
        return columns


@dataclasses.dataclass(frozen=True)
class Run:
    """What a simulation is asked for. All of it is static."""

    steps: int
    dt: float
    risk_neutral: bool
    record: frozenset[str]
    tenors: tuple[float, ...] = ()
    quotes: str = "zero"

    @classmethod
    def checked(
        cls,
        years: float,
        dt: float,
        measure: str,
        record: Sequence[str],
        tenors: Sequence[float | str] = (),
        quotes: str = "zero",
    ) -> "Run":
        dt = positive_number("dt", dt)
        horizon = host_floats("years", years)
        if horizon.ndim or not 0 <= horizon < math.inf:
            raise ValueError(f"years must be one number, zero or more, not {years!r}.")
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
        )

    @property
    def years(self) -> float:
        return round(self.steps * self.dt, 12)

    @property
    def values_a_date(self) -> int:
        return len(self.record - {"yields"}) + len(self.tenors)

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
        return lax.scan(step, start, jnp.arange(self.steps + 1, dtype=jnp.uint32))[1]

    def discount(self, integrals: Float[Array, "steps paths"]) -> Float[Array, "dates paths"]:
        """Cumulative discount factors, from the integral of the rate over each step."""
        return jnp.exp(-self.evolve(jnp.add, jnp.zeros(integrals.shape[1:]), integrals))


class Sampler(Protocol):
    def _sample(self, run: Run, prepared: Any, draws: Draws) -> Records: ...


@eqx.filter_jit
def sample_paths(
    model: Sampler,
    run: Run,
    prepared: PyTree,
    curves: CurveTable | None,
    key: UInt32[Array, " words"],
    first: UInt32[ArrayLike, ""],
    paths: int,
) -> Scenarios:
    """Paths number `first` to `first + paths`."""
    width = paths
    if jax.default_backend() == "cpu":
        # Long steps may be drawn in parts, so they count by the month.
        blocks = math.ceil(paths / max(_CPU_BLOCK // (run.steps * math.ceil(12 * run.dt - 1e-9) + 1), 256))
        width = _LANES * math.ceil(paths / blocks / _LANES)

    @jax.checkpoint
    def block(start: UInt32[Array, ""]) -> Records:
        records = model._sample(run, prepared, Draws(key, start + first, width))
        if curves is not None:
            records["yields"] = curves.read(records)
        return {name: jnp.swapaxes(records[name], 0, 1) for name in run.record}

    def fill(records: Records, start: UInt32[Array, ""]) -> tuple[Records, None]:
        new = block(start)
        return {name: lax.dynamic_update_slice_in_dim(records[name], new[name], start, 0) for name in new}, None

    if paths <= width:
        records = {name: values[:paths] for name, values in block(jnp.uint32(0)).items()}
    else:
        shapes = jax.eval_shape(block, jnp.uint32(0))
        empty = {name: jnp.zeros((paths, *like.shape[1:]), like.dtype) for name, like in shapes.items()}
        # The last block overlaps its neighbour, and draws the same paths there.
        starts = jnp.minimum(jnp.arange(0, paths, width, dtype=jnp.uint32), paths - width)
        records, _ = lax.scan(fill, empty, starts)
    fields: dict[str, Any] = {"tenors": run.tenors, "quotes": run.quotes, "measure": _MEASURES[run.risk_neutral]}
    fields.update(records)
    return Scenarios(times=jnp.asarray(run.times), first=first, **fields)

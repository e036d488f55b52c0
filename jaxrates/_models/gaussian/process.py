"""dx = K (level − x) dt + sigma dW, and r = ρ · x. A step is exact at any length, and at equal or zero speeds."""

from collections.abc import Iterator
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ..._core.arguments import Condition, Floats, Scalar
from ..._engines.process import Factors, Process, Shocks, StepLaw, reverts
from ..._engines.values.accuracy import Estimate
from ..._engines.values.basis import Purpose
from ..._engines.values.exercise import Rights
from ..._engines.values.grid import RateGrid
from ..._numerics.draws import Draws
from ..._numerics.flows import flow
from ..._numerics.grids import Fineness
from ..._numerics.linear import apply, cholesky, einsum
from ..._numerics.special import pick
from .combinations import FactorExpectations, Sums
from .options import JointLaw, by_formula, by_waves

_SETTLED = 1e4
"""The years of the step that stands for the long run at a filter's first date. A speed of zero has no other."""


class Step(NamedTuple):
    """Entry by entry. The last row is that of ∫ r."""

    levels: tuple[Floats, ...]
    length: Floats
    changes: tuple[tuple[Floats, ...], ...]
    """Of the mean, for each factor's distance from its level."""
    roots: tuple[tuple[Floats, ...], ...]
    """The Cholesky factor of the covariance."""


class FactorProcess(Process):
    """A parameter is one number, or has the factors on its last axis. Before that, regimes may have one."""

    speeds: tuple[Floats, Floats]
    """In the real world, and for prices."""
    means: tuple[Floats, Floats]
    sigma: Floats
    correlation: Floats
    count: int = eqx.field(static=True)
    is_chain: bool = eqx.field(static=True)
    kink: Scalar | None = eqx.field(default=None, kw_only=True)
    """A time before the last date at which the function being solved for bends."""

    records: ClassVar[tuple[str, ...]] = ("rates", "discount", "states")
    advice: ClassVar[str] = (
        "Durations that are nearly constant, and regimes whose sigmas differ more than tenfold, are the usual causes. "
        "Ask about earlier times, or pass a higher resolution."
    )

    def formulas(self, has_switches: bool) -> type[FactorExpectations]:
        return FactorExpectations

    def european_prices(self, expectations: Any, rights: Rights) -> Estimate:
        return (
            by_waves(expectations, rights) if expectations.chain.regimes > 1 else by_formula(expectations, self, rights)
        )

    def rate(self, factors: Factors) -> Floats:
        return self._linear_rate(factors)

    def speed(self) -> Float[Array, " factors"]:
        return jnp.broadcast_to(self.speeds[self.risk_neutral], (self.count,))

    def levels(self) -> Floats | None:
        return self._linear_rate(tuple(self._by_regime(self.means[0]).T))

    def jumps(self) -> Float[Array, " jumps"]:
        return jnp.zeros(0) if self.kink is None else self.kink[None]

    def long_run_conditions(self) -> Iterator[Condition]:
        yield reverts(self.speeds[0])

    @property
    def is_linear(self) -> bool:
        return True

    @property
    def loading(self) -> Float[Array, " factors"]:
        """ρ."""
        return jnp.eye(self.count)[0] if self.is_chain else jnp.ones(self.count)

    def sums(self, on_factors: Floats, on_integral: Floats | float, length: Floats) -> Sums:
        """The law of on_factors · x + on_integral · ∫ r after a time within each regime."""
        start, levels = jnp.append(on_factors, on_integral), self._levels()
        change, squares = flow(self._matrix().T, jnp.outer(start, start), length)
        moved = apply(change, start)[..., :-1]
        mean = apply(levels, on_integral * length[..., None] * self.loading - moved)
        return Sums(on_factors + moved, mean, einsum("rab,...ab->...r", self._covariances(), squares[..., :-1, :-1]))

    def integral_loadings(self, length: Floats) -> Float[Array, "... factors"]:
        """The slopes of the mean of ∫ r in today's factors."""
        return flow(self._matrix(), None, length)[0][..., -1, :-1]

    def joint_law(self, age: Floats, length: Floats) -> JointLaw:
        (change, covariances), levels = self._moves(length), self._levels()
        change, held = change[..., :-1], length[..., None, None] * apply(levels, self.loading)[:, None]
        pull = held * jnp.eye(self.count + 1)[-1] - einsum("...ab,rb->...ra", change, levels)
        return JointLaw(jnp.eye(self.count + 1, self.count) + change, pull, jnp.moveaxis(covariances, 0, -3))

    @property
    def fits_on_a_grid(self) -> bool:
        return self.count == 1

    def basis(self, purpose: Purpose, fineness: Fineness) -> RateGrid:
        """Only Bermudan options on one factor need it."""

        def coefficients(ages: Floats, rates: Floats, regimes: Array) -> tuple[Floats, Floats]:
            parts = (self._levels(), self._by_regime(self.sigma))
            level, sigma = (part[jnp.minimum(regimes, len(part) - 1), 0] for part in parts)
            drift, volatility, _ = jnp.broadcast_arrays(self.speed()[0] * (level - rates), sigma, ages)
            return drift, volatility

        return RateGrid.of(coefficients, (None, None), True, purpose, fineness)

    def long_forward_rate(self) -> Scalar:
        durations = 1 / self.speed()
        return (self._levels()[0] * self.loading - durations * apply(self._covariances()[0], durations) / 2).sum()

    def step_laws(self, length: Scalar) -> tuple[StepLaw, StepLaw]:
        changes, covariances = self._moves(jnp.stack([jnp.asarray(_SETTLED), length]))
        levels, changes, covariances = self._levels(), changes[:, :-1, :-1], covariances[..., :-1, :-1]
        decays = jnp.eye(self.count) + changes
        first = StepLaw(decays[0], levels, covariances[:, 0])
        return first, StepLaw(decays[1], -apply(changes[1], levels), covariances[:, 1])

    def transition(self, age: Floats, length: Floats) -> Step:
        def here(by_regime: Floats) -> Floats:
            if self.regime is None or len(by_regime) == 1:
                return by_regime[0]
            if by_regime.ndim == 1:
                return pick(by_regime, self.regime)
            first, *others = (jnp.where(self.regime[..., None, None] == n, part, 0) for n, part in enumerate(by_regime))
            return sum(others, first)

        change, covariances = self._moves(length)
        root, rows = cholesky(here(covariances)), range(self.count + 1)
        changes = tuple(tuple(change[..., i, j] for j in rows[:-1]) for i in rows)
        roots = tuple(tuple(root[..., i, j] for j in range(i + 1)) for i in rows)
        return Step(tuple(map(here, self._levels().T)), length, changes, roots)

    def draw(self, draws: Draws, stream: int, count: int, start: Any, integrate: bool) -> Shocks:
        shocks = draws.shocks(stream, count, start, self.count)
        return (*shocks, *([draws.normal(stream + 1, count, start)] if integrate else []))

    def advance(self, transition: Step, factors: Factors, shocks: Shocks) -> tuple[Factors, Floats | None]:
        gaps = [x - level for x, level in zip(factors, transition.levels, strict=True)]

        def move(row: int) -> Any:
            terms = zip((*transition.changes[row], *transition.roots[row]), (*gaps, *shocks), strict=False)
            return sum(weight * value for weight, value in terms)

        moved = tuple(x + move(row) for row, x in enumerate(factors))
        if len(shocks) == self.count:
            return moved, None
        return moved, self._linear_rate(transition.levels) * transition.length + move(self.count)

    def _linear_rate(self, factors: Factors) -> Floats:
        return factors[0] if self.is_chain else sum(factors[1:], factors[0])

    def _matrix(self) -> Float[Array, "factors+1 factors+1"]:
        """The drift of the factors' distances from their levels, and of ∫ r."""
        pulls = self.speed()[:, None] * (self.is_chain * jnp.eye(self.count, k=1) - jnp.eye(self.count))
        return jnp.pad(jnp.vstack([pulls, self.loading]), [(0, 0), (0, 1)])

    def _moves(self, length: Floats) -> tuple[Floats, Floats]:
        """The change in the mean, and the covariance by regime, with ∫ r as a further factor."""
        sources = jnp.pad(self._covariances(), [(0, 0), (0, 1), (0, 1)])
        changes, covariances = jax.vmap(flow, (None, 0, None))(self._matrix(), sources, length)
        return changes[0], covariances

    def _by_regime(self, values: Floats) -> Float[Array, "#regimes factors"]:
        return jnp.atleast_2d(values) + jnp.zeros(self.count)

    def _levels(self) -> Float[Array, "#regimes factors"]:
        return self._by_regime(self.means[self.risk_neutral])

    def _covariances(self) -> Float[Array, "#regimes factors factors"]:
        sigma, is_own = self._by_regime(self.sigma), jnp.eye(self.count, dtype=bool)
        return sigma[..., None] * jnp.where(is_own, 1, (self.correlation + self.correlation.T) / 2) * sigma[:, None]

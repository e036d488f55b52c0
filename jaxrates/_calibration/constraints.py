"""The map between a model and the unconstrained numbers that an optimiser moves."""

import dataclasses
import warnings
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Any, Generic, TypeAlias, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from .._core.arguments import Floats, Scalar, as_floats, float_dtype, host_floats, is_traced, on_host, show
from .._core.parameters import Parameter, Record, checked, parameters, reordered, search_floor, with_values
from .._models.base import AbstractModel
from .maps import INSIDE, Correlations, Increasing, Interval, Quotient, Simplex

Model = TypeVar("Model", bound=AbstractModel)
Theta: TypeAlias = dict[str, Floats]
Bounds: TypeAlias = Mapping[str, tuple[Any, Any]]
Priors: TypeAlias = Mapping[str, Callable[[Floats], Any]]

_RATE_UNIT = 0.05
"""A step of 1 in theta moves a signed rate about this far, as it moves a positive number by a factor e."""


class Builder(Record, Generic[Model]):
    """Turns theta into a valid model. It is a pytree, so new values never recompile."""

    model: Model
    bounds: dict[str, tuple[Floats, Floats]]
    free: tuple[str, ...] = eqx.field(static=True)
    as_drift: tuple[str, ...] = eqx.field(static=True)
    """The levels that theta holds as drifts."""
    moving: tuple[int, ...] = eqx.field(static=True)
    """The positions, in the flattened theta, of the entries that can change the model."""
    priors: dict[str, Callable[[Floats], Any]]

    def __call__(self, theta: Theta) -> Model:
        if set(theta) != set(self.free):
            raise ValueError(f"theta must have the keys {', '.join(self.free)}, not {', '.join(theta)}.")
        return self._build(theta)

    @eqx.filter_jit
    def _build(self, theta: Theta) -> Model:
        model = self.model
        plain = [parameter for parameter in self._plain() if jnp.shape(theta[parameter.path]) == parameter.value.shape]
        if plain:
            values = self._interval(plain).constrain(_joined([theta[parameter.path] for parameter in plain]))
            model = with_values(model, {parameter.leaf: part for parameter, part in _split(plain, values)})
        for path in (path for path in self.free if path not in {parameter.path for parameter in plain}):
            # One at a time, since a domain may depend on a parameter that has just moved.
            parameter = _find(model, path)
            value = self._map(model, parameter).constrain(jnp.asarray(theta[path], parameter.value.dtype))
            model = with_values(model, {parameter.leaf: value})
        return model

    @eqx.filter_jit
    def start(self) -> Theta:
        theta = {}
        if plain := self._plain():
            values = self._interval(plain).unconstrain(_joined([parameter.value for parameter in plain]))
            theta = {parameter.path: part for parameter, part in _split(plain, values)}
        others = (_find(self.model, path) for path in self.free if path not in theta)
        return theta | {
            parameter.path: self._map(self.model, parameter).unconstrain(parameter.value) for parameter in others
        }

    def log_prior(self, model: Model) -> Scalar:
        logs = (
            jnp.sum(self.priors[parameter.path](parameter.value))
            for parameter in parameters(model)
            if parameter.path in self.priors
        )
        return sum(logs, jnp.zeros(()))

    def log_jacobian(self, theta: Theta) -> Scalar:
        """Of the change from theta to the parameters. Each map depends only on those before it."""
        model = self(theta)
        return sum(
            (self._map(model, _find(model, path)).log_jacobian(theta[path]) for path in self.free), jnp.zeros(())
        )

    def takes_bounds(self, path: str) -> bool:
        return _find(self.model, path).domain.kind in ("number", "rate")

    def limits(self, parameter: Parameter) -> tuple[np.ndarray, np.ndarray]:
        """Those of a free parameter's bounds and domain together."""
        lower, upper = self.bounds[parameter.path]
        return np.maximum(np.asarray(lower), np.asarray(parameter.domain.lower)), np.minimum(
            np.asarray(upper), parameter.domain.upper
        )

    def reordered(self, order: Sequence[int]) -> "Builder[Model]":
        """The same search, with the regimes and their bounds in another order."""
        leaves = {parameter.path: parameter.leaf for parameter in parameters(self.model) if parameter.path in self.free}
        ends = [
            reordered(with_values(self.model, {leaves[path]: self.bounds[path][end] for path in leaves}), order)
            for end in (0, 1)
        ]
        lower, upper = map(jax.tree.leaves, ends)
        bounds = {path: (lower[leaf], upper[leaf]) for path, leaf in leaves.items()}
        return dataclasses.replace(
            self, model=(model := reordered(self.model, order)), bounds=bounds, moving=_moving(model, bounds)
        )

    def size(self) -> int:
        return sum(lower.size for lower, _ in self.bounds.values())

    def on_bounds(self, model: Model) -> dict[str, np.ndarray]:
        """By path, whether each free parameter of `model` all but touches a bound, or an end of its domain."""
        touching = {}
        for path, value, domain, *_ in (parameter for parameter in parameters(model) if parameter.path in self.free):
            value, (lower, upper) = np.asarray(value), map(np.asarray, self.bounds[path])
            near = 10 * INSIDE * np.where(np.isfinite(upper - lower), upper - lower, INSIDE + abs(value))
            at_end = (value - lower < np.minimum(near, abs(lower) / 100 + INSIDE**1.5)) | (upper - value < near)
            for end in (np.asarray(domain.lower), np.asarray(domain.upper)):
                at_end |= abs(value - end) < INSIDE**2 + 10 * INSIDE * np.minimum(abs(end), 1)
            touching[path] = at_end & ((value > 0) | (domain.kind != "probabilities")) & (lower < upper)
            if domain.kind == "correlations":
                touching[path] &= ~np.eye(len(value), dtype=bool)
        return touching

    def _map(self, model: Model, parameter: Parameter) -> Interval | Increasing | Quotient | Simplex | Correlations:
        domain, (lower, upper) = parameter.domain, self.bounds[parameter.path]
        if domain.kind in ("dates", "probabilities"):
            return Increasing() if domain.kind == "dates" else Simplex(parameter.value > 0)
        if domain.kind == "correlations":
            return Correlations()
        lower = jnp.maximum(jnp.maximum(lower, domain.lower), search_floor(model, parameter.path))
        upper = jnp.minimum(upper, domain.upper)
        if parameter.path in self.as_drift:
            speed = _find(model, parameter.puller).value
            return Quotient(speed.ravel()[-1] if domain.is_searched_as_drift else speed, lower, upper)
        return _interval(lower, upper, domain.kind == "rate", domain.unit)

    def _plain(self) -> list[Parameter]:
        """The free numbers whose ranges depend on no other. One map serves them all, which compiles far less."""
        return [
            parameter
            for parameter in parameters(self.model)
            if parameter.path in self.free
            and parameter.path not in self.as_drift
            and parameter.domain.kind in ("number", "rate")
            if not is_traced((parameter.domain.lower, parameter.domain.upper, search_floor(self.model, parameter.path)))
        ]

    def _interval(self, plain: Sequence[Parameter]) -> Interval:
        def of_each(value: Callable[[Parameter], Any]) -> np.ndarray:
            return np.concatenate(
                [np.broadcast_to(value(parameter), parameter.value.shape).ravel() for parameter in plain]
            )

        lower, upper = (_joined([self.bounds[parameter.path][end] for parameter in plain]) for end in (0, 1))
        least = of_each(lambda parameter: np.maximum(parameter.domain.lower, search_floor(self.model, parameter.path)))
        most, unit = of_each(lambda parameter: parameter.domain.upper), of_each(lambda parameter: parameter.domain.unit)
        lower, upper = jnp.maximum(lower, least.astype(lower.dtype)), jnp.minimum(upper, most.astype(upper.dtype))
        return _interval(lower, upper, of_each(lambda parameter: parameter.domain.kind == "rate"), unit)


def _interval(lower: Floats, upper: Floats, is_rate: Any, unit: Any) -> Interval:
    signed_rate = (lower < -0.5) & (upper > 0.5) & is_rate
    pace = jnp.where(jnp.isinf(lower) & jnp.isinf(upper), unit, jnp.where(signed_rate, 2 * _RATE_UNIT, 1))
    return Interval(lower, upper, pace.astype(lower.dtype))


def _joined(parts: Sequence[Any]) -> Floats:
    return jnp.concatenate([jnp.asarray(part, float).ravel() for part in parts])


def _split(members: Sequence[Parameter], values: Floats) -> list[tuple[Parameter, Floats]]:
    parts = jnp.split(values, np.cumsum([one.value.size for one in members])[:-1])
    return [(one, part.reshape(one.value.shape)) for one, part in zip(members, parts, strict=True)]


def unconstrain(
    model: Model, free: Iterable[str] | None = None, bounds: Bounds | None = None, *, loss: Any = None
) -> tuple[Theta, Callable[[Theta], Model]]:
    """A model's free parameters as unconstrained arrays, for an optimiser or a sampler of your own.

    **Arguments:**

    - `model`: the start.
    - `free`: attribute paths, such as "duration.shape", or "new_level" for all of its fields. By default they are all
        but those that describe today, risk premiums, shifts and dates.
    - `bounds`: by path, a pair `(lower, upper)` in natural units. `None` leaves an end as it is.
    - `loss`: with it, the default also has what that loss tells, as in `calibrate`: today's rate for a curve, and the
        risk premium for a panel, or for a curve beside a history.

    **Returns:** a dictionary of arrays by path, and a pure function from any values of them to a valid model. The
    dictionary's keys are the free parameters, which the function's `free` lists too. A name that frees a whole part
    warns if that takes in a parameter which is usually fixed.

    **Raises:** `ValueError` for a path that is no parameter, or a start outside its bounds.

    **Example:**

    >>> import jaxrates as jxr
    >>> model = jxr.Vasicek(r0=0.03, speed=0.1, level=0.05, sigma=0.01)
    >>> theta, build = jxr.unconstrain(model, free=["sigma"], bounds={"sigma": (0, 0.02)})
    >>> print(f"{build(theta).sigma:.3f} {build({'sigma': 100.0}).sigma:.3f}")
    0.010 0.020
    """
    build = builder(model, named_as_free(model, free), bounds, loss._also_free() if hasattr(loss, "_also_free") else ())
    function: Any = jax.tree_util.Partial(Builder.__call__, build)
    function.free = build.free
    return build.start(), function


def named_as_free(model: Any, free: Iterable[str] | None) -> list[str] | None:
    """The names as a list. A part's name frees all its fields, which may be more than was meant."""
    names = None if free is None else [free] if isinstance(free, str) else list(free)
    for name in names if names and isinstance(model, AbstractModel) else ():
        inside = [
            parameter
            for parameter in parameters(model)
            if parameter.path.startswith(f"{name}.") and parameter.domain.kind != "dates"
        ]
        held = [
            parameter.path for parameter in inside if not parameter.domain.free and parameter.path not in (names or ())
        ]
        if held and any(parameter.domain.free for parameter in inside):
            usual = [parameter.path for parameter in inside if parameter.domain.free]
            warnings.warn(
                f"free names {name!r}, which frees {', '.join(held)} too. To hold those, name only {', '.join(usual)}. "
                "To free them without this warning, name them as well.",
                stacklevel=3,
            )
    return names


def builder(
    model: Model,
    free: Iterable[str] | None,
    bounds: Bounds | None,
    also_free: Collection[str] = (),
    priors: Priors | None = None,
) -> Builder[Model]:
    """`also_free` lists fields that join the default set."""
    if not isinstance(model, AbstractModel):
        raise TypeError(f"The first argument must be a model, not {type(model).__name__}.")
    model, _ = checked(model)
    known = parameters(model)
    if free is None:
        chosen = [
            parameter
            for parameter in known
            if (parameter.domain.free and _has_room(parameter)) or parameter.path.split(".")[-1] in also_free
        ]
    else:
        paths = {
            parameter.path
            for name in ([free] if isinstance(free, str) else free)
            for parameter in _named(name, known, "free")
        }
        chosen = [parameter for parameter in known if parameter.path in paths]
    if not chosen:
        raise ValueError(
            f"No parameter is free. Name some in free: {', '.join(parameter.path for parameter in known)}."
        )

    given = _by_path(bounds, known)
    limits = {parameter.path: _limits(parameter, given.get(parameter.path)) for parameter in chosen}
    for parameter in chosen:
        value, (lower, upper) = on_host(parameter.value), map(np.asarray, limits[parameter.path])
        if not is_traced(value) and not np.all((value >= lower) & (value <= upper)):
            raise ValueError(
                f"{parameter.path} starts at {show(value)}, outside its bounds ({show(lower)}, {show(upper)}). "
                f"Move the start, or set bounds[{parameter.path!r}]."
            )
    as_drift = tuple(
        parameter.path
        for parameter in chosen
        if parameter.domain.pulled_by
        and parameter.path not in given
        and parameter.puller in limits
        and _is_drift(parameter, np.asarray(limits[parameter.puller][0]))
    )
    densities = {path: prior for path, prior in _by_path(priors, known, "priors").items() if path in limits}
    for path, prior in densities.items():
        if not callable(prior):
            raise TypeError(f"priors[{path!r}] must be a function from the value to its log density, not {prior!r}.")
    return Builder(model, limits, tuple(limits), as_drift, _moving(model, limits), densities)


def _is_drift(level: Parameter, lowest_speed: np.ndarray) -> bool:
    if level.domain.is_searched_as_drift:
        return bool(lowest_speed.ravel()[-1] > 0)
    return bool(lowest_speed.min() < 0) and lowest_speed.shape in ((), level.value.shape)


def _moving(model: AbstractModel, limits: dict[str, tuple[Any, Any]]) -> tuple[int, ...]:
    def moves(path: str) -> np.ndarray:
        lower, upper = map(np.asarray, limits[path])
        return np.tri(len(lower), k=-1, dtype=bool) if kinds[path] == "correlations" else lower < upper

    kinds = {parameter.path: parameter.domain.kind for parameter in parameters(model)}
    return tuple(np.flatnonzero(np.concatenate([moves(path).ravel() for path in sorted(limits)])).tolist())


def moved_inside(model: Model, bounds: Bounds) -> Model:
    """`model`, with any parameter that is not inside its bounds moved there."""
    known, values = parameters(model), {}
    given = _by_path(bounds, known)
    for parameter in (parameter for parameter in known if parameter.path in given):
        value, (lower, upper) = np.asarray(parameter.value), map(np.asarray, _limits(parameter, given[parameter.path]))
        lower, upper = np.maximum(lower, parameter.domain.lower), np.minimum(upper, parameter.domain.upper)
        margin = np.fmin(upper - lower, np.maximum(abs(np.clip(value, lower, upper)), 0.01)) / 4
        moved = np.where(value <= lower, lower + margin, np.where(value >= upper, upper - margin, value))
        values[parameter.leaf] = as_floats(parameter.path, moved)
    return with_values(model, values)


def _by_path(bounds: Mapping[str, Any] | None, known: list[Parameter], argument: str = "bounds") -> dict[str, Any]:
    # A bound on a field wins over one on the module that holds it.
    named = sorted((bounds or {}).items(), key=lambda item: len(item[0]))
    return {parameter.path: bound for name, bound in named for parameter in _named(name, known, argument)}


def _has_room(parameter: Parameter) -> bool:
    """Zero probabilities stay zero, so rows with a single possibility cannot move."""
    return (
        parameter.domain.kind != "probabilities"
        or is_traced(parameter.value)
        or np.any(np.count_nonzero(np.asarray(parameter.value), axis=-1) > 1).item()
    )


def _find(model: AbstractModel, path: str) -> Parameter:
    return next(parameter for parameter in parameters(model) if parameter.path == path)


def _named(name: str, known: list[Parameter], argument: str) -> list[Parameter]:
    exact = [parameter for parameter in known if parameter.path == name]
    matches = exact or [
        parameter for parameter in known if parameter.path.startswith(f"{name}.") and parameter.domain.kind != "dates"
    ]
    if not matches:
        paths = ", ".join(parameter.path for parameter in known)
        raise ValueError(f"{argument} names {name!r}, which is not a parameter. The parameters are: {paths}.")
    return matches


def _limits(parameter: Parameter, bound: Any) -> tuple[Any, Any]:
    name, domain = f"bounds[{parameter.path!r}]", parameter.domain
    if bound is not None and (not isinstance(bound, tuple | list) or len(bound) != 2):
        raise ValueError(f"{name} must be a pair (lower, upper), not {bound!r}.")
    if bound is not None and domain.kind not in ("number", "rate"):
        raise ValueError(f"{name}: {domain.kind} take no bounds.")
    try:
        lower, upper = (
            np.broadcast_to(host_floats(name, default if end is None else end), parameter.value.shape)
            for end, default in zip(bound or (None, None), domain.search, strict=True)
        )
    except ValueError:
        raise ValueError(f"{name} does not fit the parameter's shape {parameter.value.shape}.") from None
    room = np.minimum(upper, domain.upper) - np.maximum(lower, domain.lower if np.isscalar(domain.lower) else lower)
    # Equal ends hold one entry of an array, while the others move.
    if not (np.all((room > 0) | (lower == upper)) and np.any(room > 0)):
        raise ValueError(
            f"{name} is ({show(lower)}, {show(upper)}), which leaves no room for a valid value. "
            "To fix a parameter, leave it out of free."
        )
    return lower.astype(float_dtype()), upper.astype(float_dtype())

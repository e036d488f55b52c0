"""What a history and a panel share: values at even steps, which are leaves of a pytree and may be traced."""

import functools
from typing import Any, ClassVar, Self, TypeVar

import jax
import numpy as np
from jaxtyping import Bool, PyTree

from .._core.arguments import arrays_for, is_traced, on_host
from .dates import ascending_days
from .sampling import describe_place, even_steps
from .suspects import suspects

Kind = TypeVar("Kind", bound=type["Series"])


class Series:
    """Its leaves are all floats, so that `jax.grad` takes it whole. Only a series with dates has the last two."""

    _LEAVES: ClassVar[tuple[str, str, str]]
    _STATIC: ClassVar[tuple[str, ...]]
    _AXES: ClassVar[int]

    dt: float
    dates: np.ndarray | None
    averaging_span: float
    _days: Any
    _is_even: Any

    @property
    def averages(self) -> bool:
        """Whether each value is an average over `averaging_span` years."""
        return self.averaging_span > 0

    @property
    def counted(self) -> Bool[np.ndarray, " steps"]:
        """For each step, whether it has both its ends and lasts about as long as the others."""
        seen = self._seen
        counted = seen[..., 1:] & seen[..., :-1] & (self._is_even is None or on_host(self._is_even) > 0)
        return _frozen(counted)

    @property
    def _values(self) -> Any:
        return getattr(self, self._LEAVES[0])

    @property
    def _seen(self) -> Any:
        """For each date, whether it has any value."""
        seen = ~arrays_for(self._values).isnan(self._values)
        return seen if self._AXES == 1 else seen.any(-1)

    @property
    def _is_plain(self) -> bool:
        """Whether it is one series, of concrete numbers."""
        return np.ndim(self._values) == self._AXES and not is_traced(self)

    def _suspects_among(self, names: list[str], tenors: Any) -> tuple[str, ...]:
        if not self._is_plain:
            return ()
        values, dates = np.asarray(self._values, float).reshape(len(self._values), -1), self.dates

        def when(row: int) -> str:
            return describe_place(row, None if dates is None else dates[row], self.dt)

        return tuple(suspects(names, tenors, values, self.dt * np.arange(len(values)), when))

    def _require_one(self, user: str) -> None:
        if np.ndim(self._values) != self._AXES:
            raise ValueError(
                f"{user} takes one {type(self).__name__}, and this is a batch of shape {np.shape(self._values)}. "
                f"Call it under jax.vmap."
            )

    def _rows(self, first: int, stop: int) -> Self:
        """A stretch of it, in which a tenor may have no quote."""
        rows = {self._LEAVES[0]: self._values[first:stop]}
        if self.dates is None:
            return self._with(**rows)
        rows |= {"dates": self.dates[first:stop], "_days": self._days[first:stop]}
        return self._with(**rows, _is_even=self._is_even[first : stop - 1])

    def _with(self, **fields: Any) -> Self:
        """A copy that is not checked again."""
        copy = object.__new__(type(self))
        copy._set(**self.__getstate__() | fields)
        return copy

    def _set(self, **fields: Any) -> None:
        """Fill a frozen dataclass, and freeze its arrays too."""
        for field, value in fields.items():
            object.__setattr__(self, field, value if field == "dates" else _frozen(value))

    def _set_dates(self, dates: Any) -> None:
        if dates is None:
            return self._set(dates=None, _days=None, _is_even=None)
        days = ascending_days(dates, len(self._values))
        seen = np.ones(len(days), bool) if is_traced(self._values) else self._seen
        self._set(dates=days, _days=days.astype(float), _is_even=1.0 * even_steps(seen, days, self.dt))

    @functools.cached_property
    def _as_leaf(self) -> Self:
        fixed = object.__new__(_leaf_class(type(self)))
        vars(fixed).update(vars(self))
        return fixed

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_as_leaf"}

    def _flattened(self) -> tuple[list[tuple[Any, Any]], tuple]:
        static = (getattr(self, name) for name in self._STATIC)
        return (
            [(jax.tree_util.GetAttrKey(name), getattr(self, name)) for name in self._LEAVES],
            tuple(tuple(value.tolist()) if isinstance(value, np.ndarray) else value for value in static),
        )

    @classmethod
    def _unflattened(cls, static: tuple, leaves: Any) -> Self:
        series = object.__new__(cls)
        vars(series).update(zip(cls._LEAVES, leaves, strict=True))
        for name, value in zip(cls._STATIC, static, strict=True):
            series._set(**{name: np.array(value) if type(value) is tuple else value})
        has_dates = isinstance(series._days, np.ndarray | jax.Array) and not is_traced(series._days)
        series._set(dates=np.asarray(series._days).astype("datetime64[D]") if has_dates else None)
        return series


def as_pytree(kind: Kind) -> Kind:
    jax.tree_util.register_pytree_with_keys(kind, kind._flattened, kind._unflattened)
    return kind


def with_concrete_series(tree: PyTree) -> PyTree:
    """`tree`, in which no history or panel will be traced, since a user's own code may give theirs to NumPy."""

    def is_series(part: Any) -> bool:
        return isinstance(part, Series)

    return jax.tree.map(lambda part: part._as_leaf if is_series(part) else part, tree, is_leaf=is_series)


@functools.cache
def _leaf_class(kind: Any) -> Any:
    """JAX does not look inside a subclass of a pytree's class."""
    members = {
        "_as_leaf": property(lambda self: self),
        "__reduce_ex__": lambda self, _: (object.__new__, (kind,), vars(self)),
    }
    return type(kind.__name__, (kind,), members)


def _frozen(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        value.flags.writeable = False
    return value

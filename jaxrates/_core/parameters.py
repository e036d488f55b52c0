"""Modules whose fields are checked parameters, and the walk that finds those by path."""

import dataclasses
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, TypeVar, cast, dataclass_transform

import equinox as eqx
import jax
import numpy as np
from jax.tree_util import DictKey, GetAttrKey, SequenceKey
from jaxtyping import PyTree

from .arguments import Condition, Floats, Numbers, Validity, as_floats, float_dtype, is_traced, on_host, require, show
from .domains import REAL, Domain


@jax.tree_util.register_static
class Choice(str):
    """A string in a field that may also hold a number. It is part of the structure, not a leaf."""


def within(domain: Domain, *, regime_axes: int = 0, by_factor: bool = False, **field: Any) -> Any:
    """Declare a field that its class's `__init__` converts.

    Up to `regime_axes` of its last axes run over regimes. If it is `by_factor`, one for the factors follows those.
    """
    return eqx.field(metadata={"domain": domain, "regime_axes": regime_axes, "by_factor": by_factor}, **field)


def parameter(*, lower: float = -math.inf, upper: float = math.inf, free: bool = True, **field: Any) -> Any:
    """Declare a parameter of your own model, law or coefficient. It accepts numbers, lists and arrays.

    **Arguments:**

    - `lower`, `upper`: the ends of its valid values. A fit stays between the two.
    - `free`: whether a fit moves it without being asked to.
    - `field`: other keywords for `equinox.field`, such as `default`.

    **Returns:** a dataclass field.

    **Example:**

    >>> import equinox as eqx, jax, jaxrates as jxr
    >>> class Reverting(eqx.Module):
    ...     speed: jax.Array = jxr.parameter(lower=0)
    ...
    ...     def __call__(self, t, r):
    ...         return self.speed * (0.04 - r)
    >>> list(jxr.unconstrain(jxr.Diffusion(r0=0.03, drift=Reverting(0.2), volatility=0.01))[0])
    ['drift.speed', 'volatility']
    """
    return eqx.field(
        converter=lambda value: as_floats("A parameter", value),
        metadata={"domain": Domain(lower=lower, upper=upper, free=free)},
        **field,
    )


@dataclass_transform(frozen_default=True, field_specifiers=(eqx.field,))
class Record:
    """A dataclass that is a pytree, for what users never meet. Its methods cost far less to call than a module's."""

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        jax.tree_util.register_dataclass(dataclasses.dataclass(frozen=True, eq=False, repr=False)(cls))


class Readable(eqx.Module):
    """A module that prints its values, where Equinox prints their shapes."""

    def __repr__(self) -> str:
        def text(value: Any) -> str:
            return show(value) if eqx.is_inexact_array(value) else repr(value)

        return (
            f"{type(self).__name__}({', '.join(f'{name}={text(value)}' for name, value in self._arguments().items())})"
        )

    def _arguments(self) -> dict[str, Any]:
        """What to print, and for a built-in class what to save: the arguments that rebuild it."""
        values = ((field, getattr(self, field.name)) for field in dataclasses.fields(self))
        return {field.name: value for field, value in values if value is not None or field.default is not None}

    def __eq__(self, other: object) -> Any:
        # `jit` compares the functions that it is given, also while it traces.
        with jax.ensure_compile_time_eval():
            return eqx.tree_equal(self, other)

    def __hash__(self) -> int:
        """By value, since `jax.jit(model.bond_price)` hashes the model. A traced leaf has only an identity."""
        leaves, structure = jax.tree.flatten(self)
        if is_traced(leaves):
            return object.__hash__(self)
        return hash((structure, *((np.asarray(leaf) + 0).tobytes() if eqx.is_array(leaf) else leaf for leaf in leaves)))


class Parameterized(Readable):
    """A module that checks its parameters when it is built, and again whenever it is asked to."""

    def __check_init__(self) -> None:
        self._check_structure()
        validate(self)

    def _set_floats(self, **values: Numbers) -> None:
        """For use in `__init__`."""
        for name, value in values.items():
            setattr(self, name, as_floats(name, value))

    def _check_structure(self) -> None:
        """Raise for wrong types and shapes, which are known even when the values are traced."""

    def _check_standalone(self) -> None:
        """Raise if the module is valid only as a part of another."""

    def _domains(self) -> dict[str, Domain]:
        """Domains, by path, that depend on other fields or that narrow those of a part."""
        return {}

    def _search_floors(self) -> dict[str, Any]:
        """Values, by field, that a fit must stay above so as to keep the other fields in their domains."""
        return {}

    def _conditions(self) -> Iterator[Condition]:
        """What must hold between fields."""
        yield from ()


class Parameter(NamedTuple):
    path: str
    value: Floats
    domain: Domain
    leaf: int
    """Its position among the leaves of the tree."""
    regime_axes: int
    by_factor: bool

    @property
    def puller(self) -> str:
        """For a level, the path of its speed."""
        return ".".join([*self.path.split(".")[:-1], self.domain.pulled_by])


def parameters(tree: PyTree) -> list[Parameter]:
    """Every float array in `tree`, in field order."""
    overrides: dict[tuple, dict[str, Domain]] = {}
    return [
        Parameter(".".join(map(_name, keys)), value, domain, position, max(min(axes, value.ndim - last), 0), last)
        for position, (keys, value) in enumerate(jax.tree.flatten_with_path(tree)[0])
        if eqx.is_inexact_array(value)
        for domain, axes, last in [_declared(tree, keys, overrides)]
    ]


def indexed(path: str, index: tuple[int, ...]) -> str:
    return f"{path}[{', '.join(map(str, index))}]" if index else path


def with_values(tree: PyTree, values: dict[int, Floats]) -> PyTree:
    """`tree` with some leaves replaced, by position."""
    leaves, structure = jax.tree.flatten(tree)
    return structure.unflatten([values.get(position, leaf) for position, leaf in enumerate(leaves)])


def search_floor(node: Any, path: str) -> Any:
    """What the owner of the parameter at `path` has to say in `_search_floors`."""
    *owners, field = path.split(".")
    for name in owners:
        node = getattr(node, name, None)
    return node._search_floors().get(field, -math.inf) if isinstance(node, Parameterized) else -math.inf


def validate(module: Any) -> Validity:
    """Raise for a concrete value that is invalid, and return whether the traced ones are valid."""

    def conditions() -> Iterator[Condition]:
        for path, value, domain, *_ in parameters(module):
            yield from domain.conditions(f"{type(module).__name__}: {path}", value)
        yield from _conditions(module)

    return require(conditions())


Checked = TypeVar("Checked", bound=Parameterized)


def checked(module: Checked) -> tuple[Checked, Validity]:
    """The module in the precision of the moment, checked again, since tree operations bypass its constructor."""
    dtype = float_dtype()

    def cast(leaf: Any) -> Any:
        stale = isinstance(leaf, float) or (eqx.is_inexact_array(leaf) and leaf.dtype != dtype)
        return as_floats("A parameter", leaf) if stale else leaf

    module = jax.tree.map(cast, module)
    module._check_structure()
    module._check_standalone()
    return module, validate(module)


def reordered(tree: PyTree, order: Sequence[int]) -> PyTree:
    """The same, with regime `order[i]` as its regime i."""
    values = {
        parameter.leaf: as_floats(
            parameter.path, on_host(parameter.value)[..., *regimes, *[slice(None)] * parameter.by_factor]
        )
        for parameter in parameters(tree)
        if (regimes := np.ix_(*[order] * parameter.regime_axes))
    }
    return with_values(tree, values)


def require_scalars(owner: eqx.Module, *, besides: tuple[str, ...] = ()) -> None:
    for keys, value in jax.tree.flatten_with_path(owner)[0]:
        if np.ndim(value) and not (path := ".".join(map(_name, keys))).startswith(besides):
            raise ValueError(
                f"{type(owner).__name__}: {path} must be one number, but has shape {value.shape}. "
                "For a batch of models, use jax.vmap."
            )


def _conditions(module: Any) -> Iterator[Condition]:
    for field in dataclasses.fields(module):
        if isinstance(part := getattr(module, field.name), Parameterized):
            yield from _conditions(part)
    if isinstance(module, Parameterized):
        yield from module._conditions()


def _name(key: Any) -> str:
    match key:
        case GetAttrKey(name=name) | DictKey(key=name) | SequenceKey(idx=name):
            return str(name)
    return str(key)


def _declared(node: Any, keys: tuple[Any, ...], overrides: dict[tuple, dict[str, Domain]]) -> tuple[Any, ...]:
    """A leaf's domain, and what `within` says of its axes. The outermost module that overrides the domain decides.

    `overrides` remembers what the module at each depth of a path has said.
    """
    domain, override, axes, by_factor = REAL, None, 0, False
    for depth, key in enumerate(keys):
        if (place := keys[:depth]) not in overrides:
            overrides[place] = node._domains() if isinstance(node, Parameterized) else {}
        if override is None and overrides[place]:
            override = overrides[place].get(".".join(map(_name, keys[depth:])))
        if isinstance(key, GetAttrKey):
            declared = getattr(getattr(node, "__dataclass_fields__", {}).get(key.name), "metadata", {})
            usual = getattr(node, "_regime_axes", 0) * (depth == len(keys) - 1)
            domain, axes = declared.get("domain", domain), declared.get("regime_axes", usual) or axes
            node, by_factor = getattr(node, key.name, None), declared.get("by_factor", False)
        elif isinstance(key, DictKey | SequenceKey) and isinstance(node, dict | list | tuple):
            node = cast(Any, node)[key.key if isinstance(key, DictKey) else key.idx]
    return override or domain, axes, by_factor

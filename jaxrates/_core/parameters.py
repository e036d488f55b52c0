"""Modules whose fields are checked parameters, and the walk that finds those by path."""

import dataclasses
import math
from collections.abc import Iterator
from types import MethodType
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import equinox as eqx
import jax
import numpy as np
from jax.tree_util import DictKey, GetAttrKey, SequenceKey
from jaxtyping import PyTree

from .arguments import Condition, Floats, Numbers, Validity, as_floats, require, show
from .domains import REAL, Domain


@jax.tree_util.register_static
class Choice(str):
    """A string in a field that may also hold a number. It is part of the structure, not a leaf."""


def within(domain: Domain) -> Any:
    """Declare a field that its class's `__init__` converts."""
    return eqx.field(metadata={"domain": domain})


def parameter(*, lower: float = -math.inf, upper: float = math.inf, free: bool = True, **field: Any) -> Any:
    """Declare a parameter of your own model or law.

    It accepts numbers, lists and arrays from `lower` to `upper`, and a fit stays between the two.
    With `free=False` a fit moves it only on request. Other keywords, such as `default`, go to
    `equinox.field`.
    """
    return eqx.field(
        converter=lambda value: as_floats("A parameter", value),
        metadata={"domain": Domain(lower=lower, upper=upper, free=free)},
        **field,
    )


class Module(eqx.Module):
    """Equinox makes each method a pytree when it is looked up. For private ones that would be a third of a call."""

    if not TYPE_CHECKING:

        def __getattribute__(self, name: str) -> Any:
            found = object.__getattribute__(self, name)
            return super().__getattribute__(name) if name[0] != "_" and isinstance(found, MethodType) else found


class Readable(Module):
    """A module that prints its values, where Equinox prints their shapes."""

    def __repr__(self) -> str:
        def text(value: Any) -> str:
            return show(value) if eqx.is_inexact_array(value) else repr(value)

        return (
            f"{type(self).__name__}({', '.join(f'{name}={text(value)}' for name, value in self._arguments().items())})"
        )

    def _arguments(self) -> dict[str, Any]:
        """What to print, and for a built-in class what to save: the arguments that rebuild it."""
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}


class Parameterized(Readable):
    """A module that checks its parameters when it is built, and again whenever it is asked to."""

    def __check_init__(self) -> None:
        self._check_structure()
        validate(self)

    def __hash__(self) -> int:
        # `jax.jit(model.bond_price)` hashes the model, and arrays have no hash.
        return id(self)

    def _set_floats(self, **values: Numbers) -> None:
        """For use in `__init__`."""
        for name, value in values.items():
            setattr(self, name, as_floats(name, value))

    def _check_structure(self) -> None:
        """Raise for wrong types and shapes, which are known even when the values are traced."""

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


def parameters(tree: PyTree) -> list[Parameter]:
    """Every float array in `tree`, in field order."""
    overrides: dict[int, dict[str, Domain]] = {}
    return [
        Parameter(".".join(map(_name, keys)), value, _domain(tree, keys, overrides), position)
        for position, (keys, value) in enumerate(jax.tree.flatten_with_path(tree)[0])
        if eqx.is_inexact_array(value)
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


def validate(module: Parameterized) -> Validity:
    """Raise for a concrete value that is invalid, and return whether the traced ones are valid."""

    def conditions() -> Iterator[Condition]:
        for path, value, domain, _ in parameters(module):
            yield from domain.conditions(f"{type(module).__name__}: {path}", value)
        yield from _conditions(module)

    return require(conditions())


def require_scalars(owner: eqx.Module, *, besides: tuple[str, ...] = ()) -> None:
    for keys, value in jax.tree.flatten_with_path(owner)[0]:
        if np.ndim(value) and not (path := ".".join(map(_name, keys))).startswith(besides):
            raise ValueError(
                f"{type(owner).__name__}: {path} must be one number, but has shape {value.shape}. "
                "For a batch of models, use jax.vmap."
            )


def _conditions(module: Parameterized) -> Iterator[Condition]:
    for field in dataclasses.fields(module):
        if isinstance(part := getattr(module, field.name), Parameterized):
            yield from _conditions(part)
    yield from module._conditions()


def _name(key: Any) -> str:
    match key:
        case GetAttrKey(name=name) | DictKey(key=name) | SequenceKey(idx=name):
            return str(name)
    return str(key)


def _domain(node: Any, keys: tuple[Any, ...], overrides: dict[int, dict[str, Domain]]) -> Domain:
    """The outermost module that has a say about a leaf decides. `overrides` remembers what each has said."""
    domain = REAL
    for depth, key in enumerate(keys):
        if id(node) not in overrides:
            overrides[id(node)] = node._domains() if isinstance(node, Parameterized) else {}
        if own := overrides[id(node)].get(".".join(map(_name, keys[depth:]))):
            return own
        if isinstance(key, GetAttrKey):
            fields = getattr(node, "__dataclass_fields__", {})
            if key.name in fields:
                domain = fields[key.name].metadata.get("domain", domain)
            node = getattr(node, key.name, None)
        elif isinstance(key, DictKey | SequenceKey) and isinstance(node, dict | list | tuple):
            node = cast(Any, node)[key.key if isinstance(key, DictKey) else key.idx]
    return domain

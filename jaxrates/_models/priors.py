"""The weak priors with which a family keeps a joint fit plausible."""

from typing import ClassVar

import equinox as eqx
import jax.numpy as jnp

from .._core.arguments import Floats, Scalar, as_floats


class Near(eqx.Module):
    """A normal log density, without its constant."""

    centre: Scalar | float
    spread: Scalar | float

    def __init__(self, centre: float, spread: float) -> None:
        self.centre, self.spread = as_floats("centre", centre), as_floats("spread", spread)

    def __call__(self, value: Floats) -> Floats:
        return -(((value - self.centre) / self.spread) ** 2) / 2

    def __str__(self) -> str:
        return f"{self.centre:.3g} ± {self.spread:.3g}"


class WithinFactor(Near):
    """The same in the logarithm. `spread` is the factor of one standard deviation."""

    subject: ClassVar[str] = ""

    def quantity(self, value: Floats) -> Floats:
        return value

    def __call__(self, value: Floats) -> Floats:
        return -((jnp.log(self.quantity(value) / self.centre) / jnp.log(self.spread)) ** 2) / 2

    def __str__(self) -> str:
        return f"{self.subject}{self.centre:.3g}, within a factor of {self.spread:.3g}"

"""A step function of time."""

import jax.numpy as jnp

from .._core.arguments import Floats, Numbers, as_floats
from .._core.domains import DATES, REAL
from .._core.parameters import Parameterized, within


class Steps(Parameterized):
    """`values[0]` until `times[0]`, `values[1]` from then until `times[1]`, and so on. Times are in years."""

    times: Floats = within(DATES)
    values: Floats = within(REAL)

    def __init__(self, times: Numbers, values: Numbers) -> None:
        self.times = as_floats("times", times)
        self.values = as_floats("values", values)

    def __call__(self, t: Numbers) -> Floats:
        return self.values[jnp.searchsorted(self.times, as_floats("t", t), side="right")]

    def _check_structure(self) -> None:
        if self.times.ndim != 1 or self.values.shape[:1] != (len(self.times) + 1,):
            raise ValueError(
                "Steps takes a list of times and a list with one more value, but times has shape "
                f"{self.times.shape} and values has shape {self.values.shape}."
            )

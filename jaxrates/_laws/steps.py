"""A step function of time."""

import jax.numpy as jnp

from .._core.arguments import Floats, Numbers, as_floats
from .._core.domains import DATES, REAL
from .._core.parameters import Parameterized, within


class Steps(Parameterized):
    """A coefficient or a level that changes on known dates. It is right-continuous.

    **Arguments:**

    - `times`: the ascending dates of the changes, in years.
    - `values`: one more than `times`: the first holds until `times[0]`, and the last for good. Under regimes, each may
        be a row with a value for each regime.

    **Raises:** `ValueError` if the times do not ascend, or the values are of another number.

    **Example:**

    >>> import jaxrates as jxr
    >>> jxr.Steps(times=[5], values=[0.05, 0.02])
    Steps(times=[5], values=[0.05, 0.02])
    """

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

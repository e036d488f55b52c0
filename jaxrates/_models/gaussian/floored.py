"""A floor under the curves of a Gaussian model."""

import dataclasses
from typing import Self, cast

from ..._core.arguments import Numbers, Scalar, as_floats
from ..._core.domains import RATE
from ..._core.parameters import within
from ..._engines.node import Node
from ..._engines.system import System
from ..base import AbstractModel
from ..built_in import AbstractBuiltIn, with_fields
from .floor import FlooredExpectations, FlooredProcess
from .process import FactorProcess


class Floored(AbstractBuiltIn):
    """A soft floor under all forward rates of a Gaussian model, and a hard one under its rate (Krippner 2013).

    With f a forward rate of `model`, w the risk-neutral standard deviation of the rate at that maturity, and
    d = (f − floor) / w, the floored forward rate is floor + w (d Φ(d) + φ(d)). The rate is max(r, floor).

    **This is a formula for real-world curves, and is not free of arbitrage.** So it has no risk-neutral paths, no
    discount factors along paths and no option prices. It gives curves, paths, `cdf` and `quantile`, but no moments.

    **Arguments:**

    - `model`: a `GaussianFactors`, a `Vasicek` or a constant `HullWhite`, or a `SemiMarkov` over one of them whose
        regimes have the same speed.
    - `floor`: a decimal rate. A fit moves it only on request.

    **Example:**

    >>> import jaxrates as jxr
    >>> model = jxr.Floored(model=jxr.Vasicek(r0=-0.02, speed=0.1, level=-0.02, sigma=0.001))
    >>> print(f"{abs(model.zero_rate(5)):.4f}")
    0.0000
    """

    model: AbstractModel
    floor: Scalar = within(RATE.but(free=False))

    def __init__(self, *, model: AbstractModel, floor: Numbers = 0.0) -> None:
        self.model, self.floor = model, as_floats("floor", floor)

    def _check_structure(self) -> None:
        if not isinstance(self.model, AbstractModel):
            raise TypeError(f"Floored takes a model, not {type(self.model).__name__}.")
        self.model._check_structure()
        self.model._check_standalone()
        system = self.model._system()
        if system.shift is not None or type(system.process.as_state_space()) is not FactorProcess:
            raise TypeError(
                f"Floored takes a Gaussian model with constant coefficients, whose regimes have one speed, not this "
                f"{type(self.model).__name__}. To start from a curve, put the FittedToCurve outside the floor."
            )
        if self.floor.ndim:
            raise ValueError("floor must be one number. For a batch of models, use jax.vmap.")

    def _system(self) -> System:
        system = self.model._system()
        process = FlooredProcess(**vars(system.process.as_state_space()), floor=self.floor)
        return dataclasses.replace(system, process=process, expectations=FlooredExpectations, name=type(self).__name__)

    def _at(self, node: Node) -> Self:
        return with_fields(self, model=cast(AbstractBuiltIn, self.model)._at(node))

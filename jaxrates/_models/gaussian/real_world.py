"""What the models share that bend a Gaussian model's curves, for the real world alone."""

import abc
import dataclasses
from typing import Self, cast

import equinox as eqx

from ..._core.arguments import Floats
from ..._core.parameters import require_scalars
from ..._engines.node import Node
from ..._engines.system import System
from ..base import AbstractModel
from ..built_in import AbstractBuiltIn, with_fields
from .combinations import FactorExpectations
from .process import FactorProcess


class AbstractRealWorld(AbstractBuiltIn):
    model: eqx.AbstractVar[AbstractModel]  # pyright: ignore[reportGeneralTypeIssues]

    @abc.abstractmethod
    def _around(self, process: FactorProcess) -> FactorProcess: ...

    def _check_structure(self) -> None:
        name = type(self).__name__
        if not isinstance(self.model, AbstractModel):
            raise TypeError(f"{name} takes a model, not {type(self.model).__name__}.")
        self.model._check_structure()
        self.model._check_standalone()
        system = self.model._system()
        is_plain = system.shift is None and system.is_free_of_arbitrage
        if not is_plain or type(system.process.as_state_space()) is not FactorProcess:
            raise TypeError(
                f"{name} takes a Gaussian model with constant coefficients, whose regimes have one speed, not this "
                f"{type(self.model).__name__}. To start from a curve, put the FittedToCurve outside the floor."
            )
        require_scalars(self, besides=("model", "tilt"))

    def _system(self) -> System:
        system = self.model._system()
        process = self._around(cast(FactorProcess, system.process.as_state_space()))
        expectations = process.formulas(system.chain.has_switches)
        return dataclasses.replace(system, process=process, expectations=expectations, name=type(self).__name__)

    def _expected_integral(self, horizon: Floats) -> Floats:
        return self._system().solve(FactorExpectations.bent_integral, horizon)

    def _at(self, node: Node) -> Self:
        return with_fields(self, model=cast(AbstractBuiltIn, self.model)._at(node))

"""A floor under the curves of a Gaussian model."""

from ..._core.arguments import Numbers, Scalar, as_floats
from ..._core.domains import RATE
from ..._core.parameters import within
from ..base import AbstractModel
from .floor import FlooredProcess
from .process import FactorProcess
from .real_world import AbstractRealWorld


class Floored(AbstractRealWorld):
    """A soft floor under all forward rates of a Gaussian model, and a hard one under its rate (Krippner 2013).

    With f a forward rate of `model`, w the risk-neutral standard deviation of the rate at that maturity, and
    d = (f − floor) / w, the floored forward rate is floor + w (d Φ(d) + φ(d)). The rate is max(r, floor).

    **This is a formula for real-world curves, and is not free of arbitrage.** So it has no risk-neutral paths and no
    option prices. It gives curves, paths, `cdf` and `quantile`, but no moments. Along a path, its discount factor is
    that of rolling a bill as long as the step.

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

    def _around(self, process: FactorProcess) -> FlooredProcess:
        return FlooredProcess(**vars(process), floor=self.floor)

"""Curves whose volatility follows their level."""

from jaxtyping import Array, Float

from ..._core.arguments import Numbers, Scalar
from ..._core.domains import POSITIVE, RATE, Domain
from ..._core.parameters import within
from ..base import AbstractModel
from .link import Link, TransformedProcess
from .process import FactorProcess
from .real_world import AbstractRealWorld

_BEFORE_THE_LINK = RATE.but(plausible=(-0.5, 0.5))


class Transformed(AbstractRealWorld):
    """Gaussian factors, seen through a link that makes volatility follow the level of rates.

    The zero rate at maturity τ is floor + scale · sinh(softness · softplus(z / softness) / scale). Here z is the part
    of the zero rate of `model` that is proportional to its factors, plus t₁ (τ / 30) + t₂ (τ / 30)². So volatility is
    proportional to the height above the floor near it, flat in the middle, and proportional to the level far above.

    **This describes real-world curves, and is not free of arbitrage.** So it has no risk-neutral paths and no option
    prices. It gives curves, paths, `cdf` and `quantile`, but no moments. Along a path, its discount factor is that of
    rolling a bill as long as the step.

    **Arguments:**

    - `model`: as for `Floored`. It moves the factors, and its pricing speeds give their loadings. Its convexity and
        its pricing levels play no part.
    - `floor`: a decimal rate, which no zero rate reaches. A fit moves it only on request.
    - `softness`: the height above the floor, as a decimal rate, within which volatility falls away.
    - `scale`: the height, as a decimal rate, beyond which volatility grows.
    - `tilt`: t₁ and t₂, as decimal rates. They stand in for convexity, up to the longest tenor that was fitted.

    **Example:**

    >>> import jaxrates as jxr
    >>> gaussian = jxr.Vasicek(r0=-0.02, speed=0.1, level=0.04, sigma=0.01)
    >>> print(f"{jxr.Transformed(model=gaussian, floor=0.0, softness=0.01, scale=0.1).zero_rate(1):.4f}")
    0.0014
    """

    model: AbstractModel
    floor: Scalar = within(RATE.but(free=False))
    softness: Scalar = within(POSITIVE.but(kind="rate", upper=1.0))
    scale: Scalar = within(POSITIVE)
    tilt: Float[Array, " 2"] = within(_BEFORE_THE_LINK)

    def __init__(
        self, *, model: AbstractModel, floor: Numbers, softness: Numbers, scale: Numbers, tilt: Numbers = (0.0, 0.0)
    ) -> None:
        self.model = model
        self._set_floats(floor=floor, softness=softness, scale=scale, tilt=tilt)

    def _check_structure(self) -> None:
        super()._check_structure()
        if self.tilt.shape != (2,):
            raise ValueError(f"tilt must be two numbers, not of shape {self.tilt.shape}.")

    def _domains(self) -> dict[str, Domain]:
        gaussian = getattr(self.model, "dynamics", self.model)
        return (
            dict.fromkeys(("model.level", "model.dynamics.level"), _BEFORE_THE_LINK)
            if hasattr(gaussian, "state")
            else {}
        )

    def _around(self, process: FactorProcess) -> TransformedProcess:
        return TransformedProcess(**vars(process), link=Link(self.floor, self.softness, self.scale), tilt=self.tilt)

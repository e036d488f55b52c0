"""A fitted model, moved to a later day's curve."""

import dataclasses
import warnings

import jax
import numpy as np

from .._core.arguments import is_traced, on_host
from .._core.parameters import checked
from .._market.curve import Curve
from .._market.panel import Panel, without_short_bills
from .._models.base import AbstractModel, system_of
from .._models.built_in import starting_from, with_fields
from .._models.started import StartedFrom, without_curve
from .losses.curve_likelihood import CurveLikelihood
from .losses.likelihood import LikelihoodLoss


def start_from(model: AbstractModel, curves: Curve | Panel, *, fade: float = 1) -> StartedFrom:
    """The model, with its parameters as they are, from the last of some curves. Every path starts on that exactly.

    The filter finds the factors and the regime. What the model then misses of each zero rate is added to its
    real-world paths, and falls in a straight line to nothing. It never takes a yield through the model's floor.

    **Arguments:**

    - `model`: any with a likelihood of curves. One that already starts from a curve loses that.
    - `curves`: a `Panel` that ends on the day, or that day's `Curve`, in whose quotes the result is differentiable.
        One curve says nothing of changes, so it leaves the regimes their long-run probabilities.
    - `fade`: the years until the miss has gone.

    **Returns:** a model to simulate and save, with curves, `cdf` and `quantile`. It has the filtered `model`, the
    `curve` and `fade`. It has no risk-neutral paths, moments or option prices: for those, see `FittedToCurve`.

    **Raises:** `NotImplementedError` for a model with no likelihood of curves. It warns of a quote below the floor.

    **Example:**

    >>> import jax, jaxrates as jxr
    >>> model = jxr.Vasicek(r0=0.03, speed=0.1, level=0.05, sigma=0.01)
    >>> today = jxr.start_from(model, jxr.Curve.from_par_yields([1, 10], [0.045, 0.04]))
    >>> print(today.simulate(jax.random.key(0), paths=1, years=1, tenors=[1, 10], quotes="par").yields[0, 0].round(4))
    [0.045 0.04 ]
    """
    if not isinstance(model, AbstractModel) or not isinstance(curves, Curve | Panel):
        given = f"{type(model).__name__} and {type(curves).__name__}"
        raise TypeError(f"start_from takes a model, and a Curve or a Panel as from table.curve(), not {given}.")
    model = without_curve(model)
    try:
        with warnings.catch_warnings():
            # Only the last curve matters here, and it gets its own warning.
            warnings.filterwarnings("ignore", ".* below the model's floor")
            model, curve = _from_panel(model, curves) if isinstance(curves, Panel) else _from_curve(model, curves)
    except NotImplementedError:
        raise NotImplementedError(
            f"{type(model).__name__} has no filter of whole curves, so it cannot start from one in this way. Fit the "
            "model curves, or put this one in a FittedToCurve, as fit --reprice does."
        ) from None
    floor = system_of(model).process.lowest_yield()
    if floor is not None and not is_traced((floor, curve)) and (lowest := np.min(np.asarray(curve.rates))) < floor:
        warnings.warn(
            f"The curve has a zero rate of {lowest:.3%}, below the model's floor of {float(floor):.3%}. Paths start "
            f"there, and are above the floor from year {fade:g}. Fit the model again, to lower its floor.",
            stacklevel=2,
        )
    return StartedFrom(model=model, curve=curve, fade=fade)  # pyright: ignore[reportArgumentType]


def _from_curve(model: AbstractModel, curve: Curve) -> tuple[AbstractModel, Curve]:
    tenors = without_short_bills(curve.maturities)
    twice = on_host(curve.zero_rate(np.stack([tenors, tenors])))
    data = CurveLikelihood(Panel(yields=twice, tenors=tenors, dt=1 / 12, quotes="zero"), None, None, None)
    # Regimes show in changes, so they keep their long-run law. No switch then moves with a quote.
    unseen = jax.lax.stop_gradient(data.curves)._replace(is_quoted=jax.device_put(np.zeros(twice.shape, bool)))
    model = checked(model)[0]
    seen, blind = (one.first_node(model) for one in (data, with_fields(data, curves=unseen)))
    return starting_from(model, dataclasses.replace(blind, factors=seen.factors)), curve


def _from_panel(model: AbstractModel, panel: Panel) -> tuple[AbstractModel, Curve]:
    if is_traced(panel):
        build = Curve.from_par_yields if panel.quotes == "par" else Curve.from_zero_rates
        curve = build(panel.tenors, panel.yields[-1])
    else:
        curve, panel = panel.curve(), panel._rows(0, np.flatnonzero(panel._seen)[-1] + 1)
        if panel.dates is not None and np.diff(panel.dates)[-1].astype(float) < 365 * panel.dt / 2:
            # A few days would pass for a whole step of great calm, so they join the step before.
            panel = panel._rows(0, len(panel.yields) - 1)._with(yields=np.delete(panel.yields, -2, 0))
    return LikelihoodLoss(panel._at_tenors(without_short_bills(panel.tenors))).at_last_date(model), curve

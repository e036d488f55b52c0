"""The fit behind a model's name: which kind of fit its data call for, and the shift onto a curve."""

import dataclasses
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._core.arguments import as_floats, one_of
from ..._market.curve import Curve
from ..._market.history import History
from ..._market.panel import Panel
from ..._models.base import system_of
from ..._models.fitted_to_curve import FittedToCurve
from ..fit import Fit
from ..search.calibrate import warn_of
from .curves import CurveFit
from .factors import FactorFit
from .one_factor import PLANS, OneFactorFit
from .options import given_options
from .stages import Recipe
from .swaptions import GAUSSIAN, GaussianFit, OnCurve, with_swaptions

_OF_PANELS: dict[str, Any] = {"factors": FactorFit, "curves": CurveFit}


def fit_model(name: str, *data: History | Panel | Curve, **options: Any) -> Fit:
    """The fit that `jaxrates fit --model name` makes, with its starts, bounds and stages.

    **Arguments:**

    - `name`: "randomized-regimes", "lognormal", "vasicek", "cir", "semi-markov-vasicek", "semi-markov-cir",
        "quadratic", "curves" or "factors".
    - `data`: a `History`, a `Curve`, or both. Beside a curve, the history stands for the short rate, and is made
        continuously compounded if its file says how it was quoted. The last two take a `Panel`, and for `reprice`
        may take a curve in place of the panel's last.
    - `options`: the command's flags. `match`, `statistics` (a list), `target` (a dictionary of values),
        `history_weight`, `bound` (a dictionary of pairs), `starts`, `reprice` and `correct_averaging` serve all
        models. `priors=False` drops the weak priors of a joint fit, and a dictionary as for `calibrate` adds to them.
        `levels`, `level`, `shift` and `durations` serve some. A `mesh` shares the starts between devices,
        and `progress(task, done, total)` is told how the work goes.

    `limits`, as a list or a file, adds a last stage that tunes the model until its scenarios meet them.

    `swaptions`, as one or more files or tables from `read_swaptions`, fits their volatilities too, and returns the
    model in a `FittedToCurve`. With only a curve beside them, "vasicek" is Hull–White, and "factors" has two that
    add up.

    "curves" fits `Transformed`, and "factors" Gaussian factors under `Floored`. Both take `factors=3`, `regimes=2`,
    `floor="auto"` (or a rate, or for "factors" `None`), `long_run=(tenor, yield)`, `half_life`, `durations`, `bound`,
    `starts`, `reprice` and `correct_averaging`.

    **Returns:** a `Fit`. Fitted to a history or a panel alone, its model starts from the last date.

    **Raises:** `ValueError` for an option that does not apply, or data that the model cannot have produced.

    **Example:**

    >>> import jax, jaxrates as jxr
    >>> jax.config.update("jax_enable_x64", True)
    >>> fit = jxr.fit_model("vasicek", jxr.example_rates().history("10y"))
    >>> print(f"{fit.model.level:.3f}")
    0.058
    """
    recipe, swaptions = recipe_of(name, data, options)
    warn_of(text for part in data if isinstance(part, History | Panel) for text in part._suspects())
    fit = recipe.fit()
    if swaptions is not None:
        recipe.progress("Fitting the swaptions", 0, 1)
        fit = with_swaptions(fit, swaptions)
    if not fit.converged:
        warnings.warn(fit.message, stacklevel=2)
    if (curve := recipe.curve() if recipe.reprice else None) is None:
        return fit
    shifted = FittedToCurve(model=fit.model, curve=curve)
    # With swaptions alone, the shift takes the place of the level and is no surprise.
    notes = () if isinstance(recipe, GaussianFit) else (_about_shift(shifted),)
    return dataclasses.replace(fit, model=shifted, _unshifted=fit.model, _last_notes=(*fit._last_notes, *notes))


def starting_model(name: str, *data: History | Panel | Curve, **options: Any) -> Any:
    """The first of the starts of `fit_model`, for a loss or a loop of your own.

    **Arguments:** `name`, `data` and `options`, as for `fit_model`.

    **Returns:** a model whose parameters roughly describe the data, and lie within that fit's bounds.

    **Example:**

    >>> import jaxrates as jxr
    >>> start = jxr.starting_model("cir", jxr.example_rates().history("10y"))
    >>> print(type(start).__name__, f"{start.level:.3f}")
    CIR 0.058
    """
    return recipe_of(name, data, options)[0].start()


def recipe_of(name: str, data: Sequence[Any], options: dict[str, Any]) -> tuple[Recipe, OnCurve | None]:
    """With any swaptions that a last stage adds."""
    of_panel = one_of("The model's name", name, (*PLANS, *_OF_PANELS)) in _OF_PANELS
    kind, given = _OF_PANELS.get(name, OneFactorFit), given_options(options)
    if "swaptions" not in given:
        # A floor of `None` is a choice, and not the lack of one.
        return kind.of(
            name, data, given | ({"floor": None} if of_panel and options.get("floor", 0) is None else {})
        ), None
    if name == "curves":
        raise ValueError("The model curves is not free of arbitrage, so it allows no `swaptions`. Fit factors.")
    if (curve := next((part for part in data if isinstance(part, Curve)), None)) is None:
        raise ValueError("`swaptions` need the curve of their date. Give it too, as with --curve FILE.")
    swaptions, floor = OnCurve.of(given.pop("swaptions"), curve), given.pop("floor", "none")
    if floor != "none":
        raise ValueError("A floor is not free of arbitrage, so it allows no `swaptions`. Leave `floor` out.")
    given["reprice"] = True
    if name in GAUSSIAN and len(data) == 1:
        # For those models, a curve without a history says nothing that the shift does not.
        return GaussianFit.with_options(f"a fit of {name} to swaptions alone", given, name, swaptions), None
    if given.get("limits"):
        raise ValueError("`limits` hold for real-world scenarios, and `swaptions` for prices. Fit a model to each.")
    return kind.of(name, data, given | ({"floor": None} if of_panel else {})), swaptions


def _about_shift(model: FittedToCurve) -> str:
    years, shift = np.arange(600) / 12 + 1e-6, system_of(model).shift
    assert shift is not None
    size = 1e4 * np.asarray(shift.rate(as_floats("years", years)))
    step = ""
    if model.curve.interpolation == "flat_forward":
        jump = int(abs(np.diff(size)).argmax()) + 1
        step = f", with a step of {size[jump] - size[jump - 1]:+.0f} bp near year {years[jump]:.2g} that a smooth "
        step += "interpolation would avoid"
    return (
        f"The saved model adds a shift that meets the curve exactly: from {size.min():+.0f} to {size.max():+.0f} bp "
        f"within 50 years{step}. Every scenario has it, so the mean moves from that above, and so does any floor under "
        "rates."
    )

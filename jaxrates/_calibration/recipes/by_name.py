"""The fit behind a model's name: which kind of fit its data call for, and the shift onto a curve."""

import dataclasses
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._core.arguments import as_floats, whole_number
from ..._market.curve import Curve
from ..._market.history import History
from ..._market.panel import Panel
from ..._market.suspects import SUSPECT
from ..._models.base import system_of
from ..._models.fitted_to_curve import FittedToCurve
from ..fit import Fit
from ..search.calibrate import MOST_STARTS, warn_of
from .factors import FactorFit, in_likeliest_regime
from .one_factor import Recipe
from .options import by_name, given_options, parse_bound
from .swaptions import GAUSSIAN, GaussianFit, OnCurve, with_swaptions


def fit_model(name: str, *data: History | Panel | Curve, **options: Any) -> Fit:
    """The fit that `jaxrates fit --model name` makes, with its starts, bounds and stages.

    **Arguments:**

    - `name`: "randomized-regimes", "lognormal", "vasicek", "cir", "semi-markov-vasicek", "semi-markov-cir",
        "quadratic" or "factors".
    - `data`: a `History`, a `Curve`, or both. Beside a curve, the history stands for the short rate, and is made
        continuously compounded if its file says how it was quoted. "factors" takes a `Panel`, and for `reprice` may
        take a curve in place of the panel's last.
    - `options`: the command's flags. `match`, `statistics` (a list), `target` (a dictionary of values),
        `history_weight`, `bound` (a dictionary of pairs), `starts`, `reprice` and `correct_averaging` serve all
        models. `priors=False` drops the weak priors of a joint fit, and a dictionary as for `calibrate` adds to them.
        `levels`, `level`, `shift` and `durations` serve some. A `mesh` shares the starts between devices,
        and `progress(task, done, total)` is told how the work goes.

    `limits`, as a list or a file, adds a last stage that tunes the model until its scenarios meet them.

    `swaptions`, as one or more files or tables from `read_swaptions`, fits their volatilities too, and returns the
    model in a `FittedToCurve`. With only a curve beside them, "vasicek" is Hull–White, and "factors" has two that
    add up.

    "factors" takes `factors=3`, `regimes=2`, `floor` (a rate, or `None`), `long_run=(tenor, yield)`, `half_life`,
    `durations`, `bound`, `starts`, `reprice` and `correct_averaging`.

    **Returns:** a `Fit`. Fitted to a history or a panel alone, its model starts from the last date.

    **Raises:** `ValueError` for an option that does not apply, or data that the model cannot have produced.

    **Example:**

    >>> import jax, jaxrates as jxr
    >>> jax.config.update("jax_enable_x64", True)
    >>> fit = jxr.fit_model("vasicek", jxr.example_rates().history("10y"))
    >>> print(f"{fit.model.level:.3f}")
    0.058
    """
    whole_number("`starts`", options.get("starts") or 1, least=1, most=MOST_STARTS)
    warn_of(text for part in data if isinstance(part, History | Panel) for text in part._suspects())
    with warnings.catch_warnings():
        # Each stage would say so again.
        warnings.filterwarnings("ignore", SUSPECT)
        return _fit(name, data, options)


def _fit(name: str, data: Sequence[Any], options: dict[str, Any]) -> Fit:
    if "swaptions" in given_options(options):
        return _option_fit(name, data, given_options(options))
    options.pop("swaptions", None)
    fit, curve = _unshifted_fit(name, data, options)
    return fit if curve is None else _repriced(fit, curve)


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
    if (swaptions := options.pop("swaptions", None)) is not None:
        if (
            gaussian := _gaussian_fit(name, data, OnCurve.of(swaptions, _curve_in(data)), given_options(options))
        ) is not None:
            return gaussian.start()
        options = _before_swaptions(name, options)
    if name == "factors":
        return _factor_fit(data, options)[0].start()
    return Recipe.of(name, data, options).start()


def _unshifted_fit(name: str, data: Sequence[Any], options: dict[str, Any]) -> tuple[Fit, Curve | None]:
    """With the curve to reprice, if any."""
    if name != "factors":
        recipe = Recipe.of(name, data, options)
        return recipe.fit(), recipe.data.curve if recipe.reprice else None
    factors, curve = _factor_fit(data, options)
    fit = factors.fit()
    return fit if curve is None else dataclasses.replace(fit, model=in_likeliest_regime(fit.model)), curve


def _factor_fit(data: Sequence[Any], options: dict[str, Any]) -> tuple[FactorFit, Curve | None]:
    """With the curve to reprice, if any."""
    panels = [part for part in data if isinstance(part, Panel)]
    curves = [part for part in data if isinstance(part, Curve)]
    if len(panels) != 1 or len(data) > 1 + len(curves[:1]):
        kinds = " and ".join(type(part).__name__ for part in data) or "nothing"
        raise TypeError(f"The model factors is fitted to a Panel, as from table.panel(), not to {kinds}.")
    given: dict[str, Any] = given_options(options) | ({"floor": options["floor"]} if "floor" in options else {})
    reprice, _ = given.pop("reprice", False), given.get("match") == "likelihood" and given.pop("match")
    if extra := sorted(set(given) - {field.name for field in dataclasses.fields(FactorFit)[1:]}):
        raise ValueError(f"`{extra[0]}` does not apply to the model factors. Leave it out.")
    if curves and not reprice:
        raise ValueError(
            "The model factors takes a curve only to start from it. Add `reprice`, or leave the curve out."
        )
    given["bound"] = by_name(given.get("bound", {}), parse_bound)
    fit = FactorFit(panels[0], **given)
    return fit, (curves[0] if curves else panels[0].curve(interpolation="smooth")) if reprice else None


def _option_fit(name: str, data: Sequence[Any], options: dict[str, Any]) -> Fit:
    curve = _curve_in(data)
    loss = OnCurve.of(options.pop("swaptions"), curve)
    if (gaussian := _gaussian_fit(name, data, loss, options)) is not None:
        fit = gaussian.fit()
        return dataclasses.replace(fit, model=FittedToCurve(model=fit.model, curve=curve), _unshifted=fit.model)
    first, _ = _unshifted_fit(name, data, _before_swaptions(name, options))
    options.get("progress", lambda *_: None)("Fitting the swaptions", 0, 1)
    fit = with_swaptions(first, loss)
    return _repriced(fit, curve)


def _curve_in(data: Sequence[Any]) -> Curve:
    curves = [part if isinstance(part, Curve) else None for part in data]
    if (curve := next(filter(None, curves), None)) is None:
        raise ValueError("`swaptions` need the curve of their date. Give it too, as with --curve FILE.")
    return curve


def _gaussian_fit(name: str, data: Sequence[Any], loss: OnCurve, options: dict[str, Any]) -> GaussianFit | None:
    """For those models, a curve without a history says nothing that the shift does not."""
    if name not in GAUSSIAN or len(data) > 1:
        return None
    implied = ("reprice", "priors", *["floor"] * (options.get("floor") == "none"))
    given: dict[str, Any] = {option: value for option, value in options.items() if option not in implied}
    if extra := sorted(set(given) - {field.name for field in dataclasses.fields(GaussianFit)[2:]}):
        raise ValueError(f"`{extra[0]}` does not apply to a fit of {name} to swaptions alone. Leave it out.")
    given["bound"] = by_name(given.get("bound", {}), parse_bound)
    return GaussianFit(name, loss, **given)


def _before_swaptions(name: str, options: dict[str, Any]) -> dict[str, Any]:
    """The options of the fit to the other data."""
    if options.get("limits"):
        raise ValueError("`limits` hold for real-world scenarios, and `swaptions` for prices. Fit a model to each.")
    if options.get("floor") not in (None, "none"):
        raise ValueError("A floor is not free of arbitrage, so it allows no `swaptions`. Leave `floor` out.")
    return options | ({"floor": None, "reprice": True} if name == "factors" else {"reprice": False})


def _repriced(fit: Fit, curve: Curve) -> Fit:
    shifted = FittedToCurve(model=fit.model, curve=curve)
    notes = (*fit._last_notes, _about_shift(shifted))
    return dataclasses.replace(fit, model=shifted, _unshifted=fit.model, _last_notes=notes)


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

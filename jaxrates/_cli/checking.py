"""What the command check does."""

import dataclasses
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from .._core.arguments import whole_number
from .._core.progress import working
from .._engines.paths.scenarios import Scenarios, rows_of
from .._evaluation.comparison import compare_with_history
from .._limits.check import LimitCheck, checked_in_parts, checked_on_paths
from .._limits.files import as_limits
from .._limits.limit import Limit
from .._market.panel import Panel
from .._models.base import has_prices
from .._models.storage import load, load_fitted_to
from .._numerics.draws import seeded
from .._scenarios.martingale import martingale_test
from .._scenarios.reading.layout import SetForm
from .._scenarios.reading.reader import record_of, set_blocks
from .commands import Data, model_of
from .console import result
from .files import Starting
from .inspection import decided

_PATHS = 10_000


def check(
    source: Path,
    starting: Starting,
    limits: Path | None,
    data: Data,
    form: SetForm,
    options: dict[str, Any],
    seed: int,
    as_json: bool,
) -> bool:
    """Whether every limit, and any martingale test, passes. A comparison with history has no verdict."""
    chosen = None if limits is None else as_limits(limits)
    model = model_of(source, starting) if source.suffix.lower() == ".json" else None
    if model is not None:
        data.compare_with_fit(load_fitted_to(source))
        options = {"paths": _PATHS} | options
    texts, results, passed = [], {}, True
    with working("Checking the scenarios"):
        if chosen is not None:
            if model is None:
                verdict = _of_a_set(source, chosen, form, options)
            else:
                verdict = checked_on_paths(model, chosen, seeded(seed), quotes=form.quotes or "par", **options)
            texts.append(verdict)
            results["limits"] = [
                row._asdict() | {"within_error": row.is_close, "too_few_paths": not row.is_known} | scope._asdict()
                for row, scope in zip(verdict.rows, verdict.scopes, strict=True)
            ]
            passed = verdict.passed
        if isinstance(data.history, Panel):
            paths = next(_blocks(source, form, options)) if model is None else model
            comparison = compare_with_history(paths, data.history, key=seeded(seed))
            texts.append(f"{data.source}\n{comparison}")
            results["history"] = [row._asdict() for row in comparison.rows]
        if not texts:
            texts.append(test := _martingales(source, model, form, options, seed))
            results["martingale"] = {
                name: getattr(test, name).tolist() for name in ("times", "ratios", "errors", "is_known")
            }
            passed = test.passed
    if model is None:
        texts.append("\n".join(decided(form.decisions.values())))
        results["decisions"] = [decision._asdict() for decision in form.decisions.values()]
    result("\n\n".join(map(str, texts)), {"passed": passed, **results}, as_json)
    return passed


def _of_a_set(source: Path, limits: tuple[Limit, ...], form: SetForm, options: dict[str, Any]) -> LimitCheck:
    """It is read once for each kind of yield that the limits state."""
    kinds: dict[str | None, list[int]] = {}
    for number, limit in enumerate(limits):
        is_of_yields = limit.tenor or limit.figure == "inverted"
        kinds.setdefault(limit.quotes if is_of_yields and limit.quotes else form.quotes, []).append(number)
    forms = [(numbers, dataclasses.replace(form, quotes=kind)) for kind, numbers in kinds.items()]
    return checked_in_parts(limits, [(numbers, _blocks(source, one, options)) for numbers, one in forms])


def _blocks(source: Path, form: SetForm, options: dict[str, Any]) -> Iterator[Scenarios]:
    """The first `paths` of a set, which has the `sampling` that is given."""
    recorded, sampling = record_of(source).get("scenarios"), options.get("sampling")
    if recorded and sampling not in (None, own := recorded.get("sampling", "random")):
        raise ValueError(f"The record of {source} says that its sampling is {own}. Leave out --sampling.")
    left = whole_number("--paths", options["paths"], least=1) if "paths" in options else np.inf
    for block in set_blocks(source, form):
        block = block if sampling is None else dataclasses.replace(block, sampling=sampling)
        yield block if len(block.rates) <= left else rows_of(block, np.arange(left))
        if (left := left - len(block.rates)) <= 0:
            return
    if "paths" in options:
        warnings.warn(f"{source} has only {options['paths'] - left:,} scenarios, so all are checked.", stacklevel=2)


def _martingales(source: Path, model: Any, form: SetForm, options: dict[str, Any], seed: int) -> Any:
    if model is not None and has_prices(model):
        chosen = {"years": 30, "measure": "risk_neutral", "record": ["discount"], "tenors": [1, 10, 30]}
        return martingale_test(model.simulate_blocks(seeded(seed), **options, **chosen), model)
    if model is None and record_of(source).get("scenarios", {}).get("measure") == "risk_neutral":
        return martingale_test(_blocks(source, form, options), load(source.with_name(f"{source.name}.json")))
    raise ValueError("There is nothing to check. Give --limits FILE, --history FILE or both.")

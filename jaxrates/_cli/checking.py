"""What the command check does."""

from pathlib import Path
from typing import Any

from .._limits.check import check_limits, checked_on_paths
from .._limits.limit import as_limits
from .._market.panel import Panel
from .._models.storage import load, load_fitted_to
from .._numerics.draws import seeded
from .._scenarios.comparison import compare_with_history
from .._scenarios.martingale import martingale_test
from .._scenarios.readers import BLOCK, read_scenarios, record_of
from .commands import Data
from .console import result, working


def check(source: Path, limits: Path | None, data: Data, options: dict[str, Any], seed: int, as_json: bool) -> bool:
    """Whether every limit, and any martingale test, passes. A comparison with history has no verdict."""
    chosen = None if limits is None else as_limits(limits)
    model = load(source) if source.suffix.lower() == ".json" else None
    if model is not None:
        data.compare_with_fit(load_fitted_to(source))
    texts, found, passed = [], {}, True
    with working("Checking the scenarios"):
        if chosen is not None:
            if model is None:
                verdict = check_limits(read_scenarios(source, block=BLOCK), chosen)
            else:
                verdict = checked_on_paths(model, chosen, seeded(seed), **options)
            texts.append(verdict)
            found["limits"] = [row._asdict() | {"within_error": row.is_close} for row in verdict.rows]
            passed = verdict.passed
        if isinstance(data.history, Panel):
            paths = next(read_scenarios(source, block=BLOCK)) if model is None else model
            comparison = compare_with_history(paths, data.history, key=seeded(seed))
            texts.append(f"{data.source}\n{comparison}")
            found["history"] = [row._asdict() for row in comparison.rows]
        if not texts:
            texts.append(test := _martingales(source, model, options, seed))
            found["martingale"] = {name: getattr(test, name).tolist() for name in ("times", "ratios", "errors")}
            passed = test.passed
    result("\n\n".join(map(str, texts)), {"passed": passed, **found}, as_json)
    return passed


def _martingales(source: Path, model: Any, options: dict[str, Any], seed: int) -> Any:
    if model is not None and "discount" in model._records:
        chosen = {"years": 30, "measure": "risk_neutral", "record": ["discount"], "tenors": [1, 10, 30]}
        return martingale_test(model.simulate_blocks(seeded(seed), **options, **chosen), model)
    if model is None and record_of(source).get("scenarios", {}).get("measure") == "risk_neutral":
        return martingale_test(read_scenarios(source, block=BLOCK), load(source.with_name(f"{source.name}.json")))
    raise ValueError("There is nothing to check. Give --limits FILE, --history FILE or both.")

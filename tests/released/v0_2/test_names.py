"""The names, keywords and flags that this release added, as one list. The other files put most of them to use."""

import functools
import inspect
import re

import pytest

import jaxrates as jxr

KEYWORDS = {
    "GaussianFactors": "state speed level sigma correlation form pricing_speed pricing_level",
    "Floored": "model floor",
    "Node": "time factors regime age",
    "AbstractModel.at": "node",
    "AbstractModel.price": "instrument key paths standard_error",
    "AbstractModel.simulate": "sampling shocks",
    "AbstractModel.simulate_blocks": "sampling",
    "read_rates": "compounding",
    "RateTable.history": "averages",
    "RateTable.curve": "compounding interpolation ultimate_rate alpha",
    "RateTable.panel": "tenors start end frequency quotes compounding averages",
    "History": "averages",
    "History.from_series": "averages",
    "Panel": "yields tenors dt quotes dates averages",
    "Panel.curve": "date",
    "Panel.history": "tenor skip_gaps",
    "Curve": "maturities rates interpolation ultimate_rate alpha date",
    "Curve.from_prices": "maturities prices",
    "Curve.forward_rate": "t",
    "save": "fitted_to",
    "CouponBond": "times amounts",
    "BondOption": "expiry maturity strike kind",
    "Cap": "times strike",
    "Floor": "times strike",
    "Swaption": "expiry tenor strike kind frequency exercise",
    "implied_volatility": "instrument price curve kind",
    "read_swaptions": "path kind units frequency expiries tenors sheet",
    "fit_model": "name",
    "starting_model": "name",
    "calibrate": "priors",
    "calibrate_many": "priors",
    "Fit.intervals": "level method key histories",
    "Fit.draws": "key count",
    "Fit.simulate": "key paths years draws dt measure record tenors quotes",
    "MomentLoss": "correct_averaging",
    "OptionLoss": "instruments prices volatilities kind curve weights",
    "LikelihoodLoss": "correct_averaging first_regime error",
    "LikelihoodLoss.fitted_yields": "model",
    "LikelihoodLoss.measurement_error": "model",
    "LimitLoss": "limits paths dt quotes start key",
    "LimitLoss.check": "model",
    "AbstractLoss": "",
    "use_cache": "folder",
    "log_posterior": "model loss priors free bounds",
    "Scenarios.subset": "size tenor",
    "write_scenarios": "layout sampling fitted_to",
    "read_scenarios": "path quotes block",
    "Limit": "figure tenor years percent level lower upper name",
    "read_limits": "path",
    "check_limits": "scenarios limits",
    "martingale_test": "scenarios model",
    "compare_with_history": "model panel paths key",
    "write_report": "limits fitted_to",
}

_CURVE = "compounding interpolation ultimate-rate alpha"
FLAGS = {
    "demo": "one-rate",
    "inspect": "compounding",
    "fit": f"{_CURVE} factors regimes floor long-run half-life limits correct-averaging no-priors swaptions"
    " swaption-kind swaption-units swaption-frequency swaption-expiries swaption-tenors swaption-sheet",
    "simulate": "sampling layout",
    "check": "limits history start end paths seed sampling json no-cache units quotes compounding tenors columns sheet"
    " rows layout date-column date-order last-year encoding separator decimal missing",
    "subset": "size tenor output json no-cache",
    "report": f"{_CURVE} limits",
}


@pytest.mark.parametrize("name", KEYWORDS)
def test_a_name_takes_its_keywords(name):
    assert name.partition(".")[0] in jxr.__all__
    parameters = inspect.signature(functools.reduce(getattr, name.split("."), jxr)).parameters
    named = {key for key, value in parameters.items() if value.kind != value.POSITIONAL_ONLY}
    takes_any = any(value.kind == value.VAR_KEYWORD for value in parameters.values())
    assert takes_any or set(KEYWORDS[name].split()) <= named


@pytest.mark.parametrize("name", FLAGS)
def test_the_help_lists_every_flag(command, monkeypatch, name):
    monkeypatch.setenv("COLUMNS", "200")
    assert set(FLAGS[name].split()) <= set(re.findall(r"--([a-z-]+)", command(f"{name} --help")))

"""The released names, keywords, members and flags, as one list. The other files put them to use."""

import functools
import inspect
import re

import pytest

import jaxrates as jxr

_ONE_FACTOR = "r0 speed level sigma risk_premium"
_LOGNORMAL = f"{_ONE_FACTOR} compensation shift resolution"
_PATHS = "paths years dt measure record tenors quotes mesh"
_SEARCH = "free bounds optimizer steps starts key mesh"
_READING = (
    "units quotes tenors columns sheet rows layout date_column date_order last_year encoding separator decimal missing"
)
_SAMPLING = "column start end frequency skip_gaps"

KEYWORDS = {
    "Vasicek": _ONE_FACTOR,
    "CIR": _ONE_FACTOR,
    "HullWhite": "r0 drift speed sigma risk_premium resolution",
    "MeanRevertingLognormal": _LOGNORMAL,
    "RandomizedRegimes": f"{_LOGNORMAL} new_level duration first_switch",
    "SemiMarkov": "dynamics duration transitions regime age resolution",
    "QuadraticRegimes": "state intercept persistence sigma a0 a1 a2 transitions regime dt risk_premium resolution",
    "FittedToCurve": "model curve",
    "Diffusion": "r0 drift volatility lower risk_premium resolution",
    "TwoFactorDiffusion": "state drift volatility correlation rate lower risk_premium resolution",
    "Exponential": "mean",
    "Gamma": "shape scale",
    "Weibull": "shape scale",
    "Schedule": "times",
    "LogNormal": "mean log_std",
    "LogUniform": "mean log_std",
    "Steps": "times values",
    "read_rates": f"path {_READING}",
    "example_rates": "",
    "RateTable.history": _SAMPLING,
    "RateTable.curve": "date quotes",
    "RateTable.to_pandas": "",
    "History": "rates dt dates name skip_gaps",
    "History.statistics": "",
    "History.from_series": "series frequency skip_gaps",
    "Curve.from_zero_rates": "maturities rates",
    "Curve.from_par_yields": "maturities yields",
    "Curve.bond_price": "t",
    "Curve.zero_rate": "t",
    "Curve.par_yield": "t",
    "Statistics": "",
    "save": "path model",
    "load": "path classes",
    "calibrate": f"model loss {_SEARCH}",
    "calibrate_many": f"model losses {_SEARCH}",
    "Fit.summary": "",
    "MomentLoss": "history statistics window weights targets dt windows key",
    "MomentLoss.among_windows": "model",
    "BondPriceLoss": "curve weights",
    "LikelihoodLoss": "history weights",
    "LikelihoodLoss.log_likelihood": "model",
    "LikelihoodLoss.filtered": "model",
    "LikelihoodLoss.smoothed": "model",
    "LikelihoodLoss.at_last_date": "model",
    "unconstrain": "model free bounds",
    "Scenarios.to_pandas": "",
    "write_scenarios": f"path model seed block part progress {_PATHS}",
    "stress_figures": "scenarios level stretches floor first_years cap horizons percentiles tenor model",
    "write_report": "path model history curve paths years seed title yields level stretches floor first_years cap",
    "plot_fan": "axes scenarios history",
    "plot_paths": "axes scenarios history count",
    "plot_distributions": "axes scenarios history horizons",
    "plot_curves": "axes source year",
    "parameter": "lower upper free",
    "AbstractModel.simulate": f"key {_PATHS}",
    "AbstractModel.simulate_blocks": f"key block {_PATHS}",
    "AbstractModel.rate_moment": "t order",
    "AbstractModel.product_moment": "t lag",
    "AbstractModel.covariance": "t lag",
    "AbstractModel.statistics": "t dt",
    "AbstractModel.cdf": "t rate",
    "AbstractModel.quantile": "t probability",
    "AbstractModel.regime_probabilities": "t",
    "AbstractModel.long_term_return": "horizon",
    "AbstractModel.long_term_variance": "horizon",
    "AbstractModel.discount_moment": "maturity order",
    "AbstractModel.bond_price": "maturity",
    "AbstractModel.zero_rate": "maturity",
    "AbstractModel.par_yield": "maturity",
    "AbstractDuration.log_density": "t",
    "AbstractDuration.log_survival": "t",
    "AbstractLevel.quantile": "probability",
    "AbstractLevel.moment": "power",
    "Vasicek.laplace_transform": "horizon on_rate on_integral",
    "CIR.laplace_transform": "horizon on_rate on_integral",
    "HullWhite.laplace_transform": "horizon on_rate on_integral",
    "MeanRevertingLognormal.from_discrete": "reversion sigma dt",
    "RandomizedRegimes.from_discrete": "reversion sigma dt",
    "SemiMarkov.from_generator": "dynamics generator regime resolution",
    "QuadraticRegimes.conditional_bond": "regimes",
    "Diffusion.long_term_return_surface": "r0 horizon",
}

_DATA = f"{_SAMPLING} curve date {_READING}"
FLAGS = {
    "demo": "output json no_cache",
    "inspect": f"{_READING} json",
    "fit": f"{_DATA} reprice model match statistics target history_weight starts durations shift levels level bound"
    " output json no_cache",
    "price": "maturities json no_cache",
    "simulate": "paths years seed steps_per_year tenors quotes measure record block part output json no_cache",
    "report": f"history {_DATA} paths years seed level stretch floor first_years cap output json no_cache",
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
    assert name in command("--help")
    listed = set(re.findall(r"--([a-z-]+)", command(f"{name} --help")))
    assert set(FLAGS[name].replace("_", "-").split()) <= listed

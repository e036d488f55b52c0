"""Interest-rate models with regimes, in JAX. Time is in years and rates are decimals."""

import importlib
from typing import TYPE_CHECKING, Any

from ._core.libraries import refusing as _refusing
from ._core.version import VERSION

if TYPE_CHECKING:
    from ._calibration.constraints import unconstrain as unconstrain
    from ._calibration.fit import Fit as Fit
    from ._calibration.losses.base import AbstractLoss as AbstractLoss
    from ._calibration.losses.bond_prices import BondPriceLoss as BondPriceLoss
    from ._calibration.losses.likelihood import LikelihoodLoss as LikelihoodLoss
    from ._calibration.losses.limits import LimitLoss as LimitLoss
    from ._calibration.losses.moments import MomentLoss as MomentLoss
    from ._calibration.losses.options import OptionLoss as OptionLoss
    from ._calibration.recipes.by_name import fit_model as fit_model
    from ._calibration.recipes.by_name import starting_model as starting_model
    from ._calibration.search.calibrate import calibrate as calibrate
    from ._calibration.search.calibrate import calibrate_many as calibrate_many
    from ._calibration.starting import start_from as start_from
    from ._calibration.uncertainty.posterior import log_posterior as log_posterior
    from ._core.cache import use_cache as use_cache
    from ._core.parameters import parameter as parameter
    from ._engines.node import Node as Node
    from ._engines.paths.scenarios import Scenarios as Scenarios
    from ._evaluation.backtests import backtest as backtest
    from ._evaluation.comparison import compare_with_history as compare_with_history
    from ._evaluation.forecasts import forecast as forecast
    from ._evaluation.selection import compare_fits as compare_fits
    from ._evaluation.selection import likelihood_ratio_test as likelihood_ratio_test
    from ._instruments.instruments import BondOption as BondOption
    from ._instruments.instruments import Cap as Cap
    from ._instruments.instruments import CouponBond as CouponBond
    from ._instruments.instruments import Floor as Floor
    from ._instruments.instruments import Swaption as Swaption
    from ._instruments.volatility import implied_volatility as implied_volatility
    from ._laws.base import AbstractDuration as AbstractDuration
    from ._laws.base import AbstractLevel as AbstractLevel
    from ._laws.durations import Exponential as Exponential
    from ._laws.durations import Gamma as Gamma
    from ._laws.durations import Schedule as Schedule
    from ._laws.durations import Weibull as Weibull
    from ._laws.levels import LogNormal as LogNormal
    from ._laws.levels import LogUniform as LogUniform
    from ._laws.steps import Steps as Steps
    from ._limits.check import check_limits as check_limits
    from ._limits.files import read_limits as read_limits
    from ._limits.limit import Limit as Limit
    from ._limits.tails import tail_expectation as tail_expectation
    from ._market.curve import Curve as Curve
    from ._market.example import example_rates as example_rates
    from ._market.history import History as History
    from ._market.panel import Panel as Panel
    from ._market.reading.reader import read_rates as read_rates
    from ._market.reading.swaptions import read_swaptions as read_swaptions
    from ._market.statistics import Statistics as Statistics
    from ._market.table import RateTable as RateTable
    from ._models.base import AbstractModel as AbstractModel
    from ._models.cir.model import CIR as CIR
    from ._models.diffusions.one_factor import Diffusion as Diffusion
    from ._models.diffusions.two_factors import TwoFactorDiffusion as TwoFactorDiffusion
    from ._models.dynamics import AbstractDynamics as AbstractDynamics
    from ._models.fitted_to_curve import FittedToCurve as FittedToCurve
    from ._models.gaussian.factors import GaussianFactors as GaussianFactors
    from ._models.gaussian.floored import Floored as Floored
    from ._models.gaussian.hull_white import HullWhite as HullWhite
    from ._models.gaussian.transformed import Transformed as Transformed
    from ._models.gaussian.vasicek import Vasicek as Vasicek
    from ._models.lognormal.mean_reverting import MeanRevertingLognormal as MeanRevertingLognormal
    from ._models.lognormal.randomized_regimes import RandomizedRegimes as RandomizedRegimes
    from ._models.quadratic.model import QuadraticRegimes as QuadraticRegimes
    from ._models.semi_markov.model import SemiMarkov as SemiMarkov
    from ._models.storage import load as load
    from ._models.storage import save as save
    from ._scenarios.charts import plot_curves as plot_curves
    from ._scenarios.charts import plot_distributions as plot_distributions
    from ._scenarios.charts import plot_fan as plot_fan
    from ._scenarios.charts import plot_paths as plot_paths
    from ._scenarios.charts import plot_term_premia as plot_term_premia
    from ._scenarios.martingale import martingale_test as martingale_test
    from ._scenarios.prescribed import prescribed_scenarios as prescribed_scenarios
    from ._scenarios.reading.reader import read_scenarios as read_scenarios
    from ._scenarios.report.write import write_report as write_report
    from ._scenarios.stress import stress_figures as stress_figures
    from ._scenarios.writers import write_scenarios as write_scenarios

__version__ = VERSION

# Names load on first use, so that the command line can print its help without importing JAX.
_HOMES = {
    "BondPriceLoss": "_calibration.losses.bond_prices",
    "calibrate": "_calibration.search.calibrate",
    "calibrate_many": "_calibration.search.calibrate",
    "unconstrain": "_calibration.constraints",
    "Fit": "_calibration.fit",
    "LikelihoodLoss": "_calibration.losses.likelihood",
    "AbstractLoss": "_calibration.losses.base",
    "fit_model": "_calibration.recipes.by_name",
    "starting_model": "_calibration.recipes.by_name",
    "MomentLoss": "_calibration.losses.moments",
    "log_posterior": "_calibration.uncertainty.posterior",
    "BondOption": "_instruments.instruments",
    "Cap": "_instruments.instruments",
    "CouponBond": "_instruments.instruments",
    "Floor": "_instruments.instruments",
    "Swaption": "_instruments.instruments",
    "implied_volatility": "_instruments.volatility",
    "OptionLoss": "_calibration.losses.options",
    "read_swaptions": "_market.reading.swaptions",
    "use_cache": "_core.cache",
    "parameter": "_core.parameters",
    "Node": "_engines.node",
    "AbstractDuration": "_laws.base",
    "AbstractLevel": "_laws.base",
    "Exponential": "_laws.durations",
    "Gamma": "_laws.durations",
    "Schedule": "_laws.durations",
    "Weibull": "_laws.durations",
    "LogNormal": "_laws.levels",
    "LogUniform": "_laws.levels",
    "Steps": "_laws.steps",
    "Curve": "_market.curve",
    "example_rates": "_market.example",
    "History": "_market.history",
    "Panel": "_market.panel",
    "read_rates": "_market.reading.reader",
    "Statistics": "_market.statistics",
    "RateTable": "_market.table",
    "AbstractDynamics": "_models.dynamics",
    "AbstractModel": "_models.base",
    "CIR": "_models.cir.model",
    "Diffusion": "_models.diffusions.one_factor",
    "FittedToCurve": "_models.fitted_to_curve",
    "Floored": "_models.gaussian.floored",
    "Transformed": "_models.gaussian.transformed",
    "GaussianFactors": "_models.gaussian.factors",
    "HullWhite": "_models.gaussian.hull_white",
    "MeanRevertingLognormal": "_models.lognormal.mean_reverting",
    "QuadraticRegimes": "_models.quadratic.model",
    "RandomizedRegimes": "_models.lognormal.randomized_regimes",
    "SemiMarkov": "_models.semi_markov.model",
    "Scenarios": "_engines.paths.scenarios",
    "load": "_models.storage",
    "save": "_models.storage",
    "TwoFactorDiffusion": "_models.diffusions.two_factors",
    "Vasicek": "_models.gaussian.vasicek",
    "plot_curves": "_scenarios.charts",
    "plot_distributions": "_scenarios.charts",
    "plot_fan": "_scenarios.charts",
    "plot_paths": "_scenarios.charts",
    "compare_with_history": "_evaluation.comparison",
    "Limit": "_limits.limit",
    "read_limits": "_limits.files",
    "check_limits": "_limits.check",
    "LimitLoss": "_calibration.losses.limits",
    "martingale_test": "_scenarios.martingale",
    "read_scenarios": "_scenarios.reading.reader",
    "write_report": "_scenarios.report.write",
    "stress_figures": "_scenarios.stress",
    "write_scenarios": "_scenarios.writers",
    "start_from": "_calibration.starting",
    "tail_expectation": "_limits.tails",
    "prescribed_scenarios": "_scenarios.prescribed",
    "forecast": "_evaluation.forecasts",
    "backtest": "_evaluation.backtests",
    "compare_fits": "_evaluation.selection",
    "likelihood_ratio_test": "_evaluation.selection",
    "plot_term_premia": "_scenarios.charts",
}
__all__ = sorted(_HOMES)  # pyright: ignore[reportUnsupportedDunderAll]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'jaxrates' has no attribute {name!r}")
    try:
        globals()[name] = getattr(importlib.import_module(f".{_HOMES[name]}", __name__), name)
    except ModuleNotFoundError as error:
        return _refusing(name, error)
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]

"""The models and data that the programs share, each built when it is asked for."""

import jaxrates as jxr

from ..models import ALTERNATE, curve
from ..models import MODELS as EARLIER
from ..pins import treasury_frame

MATURITIES, ZERO_RATES = [1, 5, 10, 30], [0.02, 0.025, 0.03, 0.032]
SMITH_WILSON = {"interpolation": "smith_wilson", "ultimate_rate": 0.0345, "alpha": 0.12}


def table():
    return jxr.read_rates(treasury_frame(), units="percent", quotes="par")


def panel():
    return table().panel(["1y", "3y", "10y"], start="2007", end="2009")


def history():
    return table().history("10y", start="2007", end="2009")


def market(**options):
    return jxr.Curve.from_zero_rates(MATURITIES, ZERO_RATES, **options)


def hull_white(speed=0.05, sigma=0.008):
    return jxr.FittedToCurve(model=jxr.Vasicek(r0=0, speed=speed, level=0, sigma=sigma), curve=market())


def chain(**changes):
    real = {"state": [0.01, 0.03], "speed": [0.5, 0.1], "level": [0.03, 0.04], "sigma": [0.007, 0.01]}
    priced = {"pricing_speed": [0.4, 0.03], "pricing_level": 0.09}
    return jxr.GaussianFactors(**real | priced | {"correlation": -0.2, "form": "chain"} | changes)


def factors_under(duration, **today):
    dynamics = chain(sigma=[[0.005, 0.007], [0.012, 0.016]], level=[[0.02, 0.03], [0.04, 0.05]])
    return jxr.SemiMarkov(dynamics=dynamics, duration=duration, transitions=ALTERNATE, **today)


MODELS = {
    "factor-sum": lambda: jxr.GaussianFactors(
        state=[0.01, 0.015, -0.002],
        speed=[0.1, 0.5, 0.5],
        level=[0.03, 0.01, 0],
        sigma=[0.008, 0.01, 0.004],
        correlation=[[1, -0.5, 0.2], [-0.5, 1, 0.1], [0.2, 0.1, 1]],
    ),
    "factor-chain": chain,
    "factor-markov": lambda: factors_under(jxr.Exponential([3, 1.5]), regime=1),
    "factor-gamma": lambda: factors_under(jxr.Gamma(shape=[3, 2], scale=[1, 0.75]), regime=[0.7, 0.3], age=1.5),
    "floored": lambda: jxr.Floored(model=chain(), floor=0.005),
    "floored-markov": lambda: jxr.Floored(model=MODELS["factor-markov"]()),
    "fitted-smooth": lambda: jxr.FittedToCurve(model=chain(), curve=market(interpolation="smooth", date="2018-12-31")),
    "fitted-smith-wilson": lambda: jxr.FittedToCurve(model=MODELS["floored"](), curve=market(**SMITH_WILSON)),
    "later-steps": lambda: EARLIER["hull-white-steps"]().at(jxr.Node(time=2, factors=[0.04])),
    "later-fitted": lambda: jxr.FittedToCurve(model=chain(), curve=curve()).at(jxr.Node(time=3, factors=[0.02, 0.05])),
    "later-lognormal": lambda: EARLIER["lognormal"]().at(jxr.Node(time=2, factors=[0.04])),
    "later-randomized": lambda: EARLIER["randomized"]().at(jxr.Node(time=2, factors=[0.04, 0.07], age=1.25)),
    "later-semi-markov": lambda: EARLIER["semi-markov"]().at(jxr.Node(time=2, factors=[0.04], regime=[0, 1], age=0.5)),
    "later-quadratic": lambda: EARLIER["quadratic-by-period"]().at(jxr.Node(time=0.5, factors=[1.2], regime=[1, 0])),
}

FILTERED = {
    "filtered-floored": lambda: jxr.LikelihoodLoss(panel()).at_last_date(MODELS["floored-markov"]()),
    "filtered-semi-markov": lambda: jxr.LikelihoodLoss(history()).at_last_date(EARLIER["semi-markov"]()),
    "filtered-randomized": lambda: jxr.LikelihoodLoss(history()).at_last_date(EARLIER["randomized"]()),
}
"""How the release made the saved models that hold the result of a filter."""

SETS = {
    "set.csv": {"tenors": ["1y", "10y"], "measure": "risk_neutral", "record": ["discount"], "sampling": "antithetic"},
    "set.parquet": {"tenors": ["1y", "10y"], "quotes": "par", "record": ["states"]},
    "goes.csv": {"layout": "goes"},
    "academy": {},
}
"""The arguments of each saved set, besides those of `write_set`."""


def write_set(name):
    return jxr.write_scenarios(name, chain(), paths=2, years=0.25, seed=7, fitted_to={"history": "10y"}, **SETS[name])

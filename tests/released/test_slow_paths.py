"""The paths that a key gives, for every kind of dynamics, chain and step."""

import pytest

from .models import MODELS
from .pins import PATH, ROUGH_PATH
from .questions import hold_paths

NEUTRAL = {"measure": "risk_neutral"}
CURVES = {"tenors": ["3m", "2y", "10y"]}
PAR_CURVES = {**CURVES, "quotes": "par"}
YEARS = {"years": 10, "dt": 1}
LONG_STEPS = {"years": 30, "dt": 5}
"""Each holds several switches."""

DISCOUNT = {"record": ["discount"]}
STATES = {"record": ["discount", "states"]}
CHAIN = {"record": ["discount", "regimes", "ages"]}
LEVELS = {"record": ["discount", "regimes", "ages", "states"]}
PERIODS = {"record": ["discount", "regimes", "states"]}

CASES = {
    "cir, priced": ("cir", YEARS | NEUTRAL | DISCOUNT | PAR_CURVES),
    "cir without feller, priced": ("cir-without-feller", YEARS | NEUTRAL | DISCOUNT | PAR_CURVES),
    "hull-white steps": ("hull-white-steps", YEARS | DISCOUNT | CURVES),
    "hull-white functions": ("hull-white-functions", YEARS | NEUTRAL | DISCOUNT | CURVES),
    "lognormal, priced": ("lognormal", {"years": 5, "dt": 1} | NEUTRAL | DISCOUNT | CURVES),
    "black-karasinski": ("black-karasinski", {"years": 5}),
    "lognormal steps": ("lognormal-steps", YEARS),
    "randomized": ("randomized", {"years": 20} | LEVELS),
    "randomized, uniform first switch": ("randomized-uniform", LONG_STEPS | NEUTRAL | LEVELS),
    "randomized, aged": ("randomized-aged", YEARS | {"record": ["regimes", "ages", "states"]}),
    "randomized, exponential": ("randomized-exponential", YEARS),
    "randomized, schedule": ("randomized-schedule", YEARS | {"record": ["regimes", "ages", "states"]}),
    "semi-markov": ("semi-markov", YEARS | CHAIN | PAR_CURVES),
    "semi-markov by pair": ("semi-markov-by-pair", LONG_STEPS | NEUTRAL | CHAIN),
    "markov cir": ("markov-cir", LONG_STEPS | NEUTRAL | CHAIN | CURVES),
    "semi-markov steps": ("semi-markov-steps", YEARS | CHAIN),
    "semi-markov functions": ("semi-markov-functions", YEARS | NEUTRAL | CHAIN),
    "semi-markov diffusion": ("semi-markov-diffusion", YEARS | NEUTRAL | CHAIN),
    "quadratic, steps of several periods": ("quadratic", YEARS | NEUTRAL | PERIODS | CURVES),
    "quadratic, steps within periods": ("quadratic-by-period", {"years": 3, "dt": 0.2} | PERIODS),
    "diffusion": ("diffusion", YEARS | NEUTRAL | DISCOUNT | CURVES),
    "diffusion, reflected": ("diffusion-reflected", {"years": 3} | DISCOUNT),
    "two factors": ("two-factors", YEARS | NEUTRAL | STATES),
    "two factors, reflected": ("two-factors-reflected", {"years": 3} | STATES),
    "fitted": ("fitted", YEARS | NEUTRAL | DISCOUNT | PAR_CURVES),
    "fitted markov": ("fitted-markov", YEARS | CHAIN | CURVES),
}


@pytest.mark.parametrize("name", CASES)
def test_paths(name):
    model, arguments = CASES[name]
    rough = any(word in model for word in ("markov", "diffusion", "two-factors"))
    hold_paths(name, MODELS[model](), error=ROUGH_PATH if rough else PATH, **arguments)

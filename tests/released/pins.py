"""The numbers of the release, and how closely they are held.

Each tolerance is twice the error that the release's manual states, since the pinned number has that error too.
"""

import json
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import jaxrates as jxr

NUMBERS = json.loads(Path(__file__).with_name("numbers.json").read_text("utf-8"))
SAVED = json.loads(Path(__file__).with_name("saved.json").read_text("utf-8"))

BP = 1e-4
EXACT = 2e-10
ON_A_GRID = 2e-6
PATH = 0.005 * BP
"""For rates along paths: draws may change in their seventh digit, and a compensation is solved on a grid."""
ROUGH_PATH = 0.08 * BP
"""The same where rounding in waits or sub-steps adds up: twice what 32 bits lose in a diffusion."""
CURVE_ALONG_PATH = 0.2 * BP


class Accuracy(NamedTuple):
    """Absolute for yields and probabilities, and relative for the rest."""

    yields: float
    probabilities: float
    means: float
    returns: float
    variances: float
    higher_moments: float
    shapes: float


# Variances and shapes may be differences of raw moments, which lose digits.
CLOSED_FORM = Accuracy(EXACT / 10, EXACT, EXACT, EXACT, 10 * EXACT, EXACT, 500 * EXACT)
COLLOCATION = Accuracy(0.02 * BP, ON_A_GRID, ON_A_GRID, ON_A_GRID, 10 * ON_A_GRID, ON_A_GRID, 100 * ON_A_GRID)
FINITE_DIFFERENCES = Accuracy(0.2 * BP, 1e-4, 1.5e-4, 2e-4, 2e-4, 1e-3, 1.5e-3)


def released(name, value):
    expected = np.asarray(NUMBERS[name], float)
    assert np.shape(value) == expected.shape, name
    return expected


def close(value, expected, rtol=EXACT, atol=0.0, name=""):
    """`atol` may be an array."""
    value, expected = np.asarray(value, float), np.asarray(expected, float)
    assert value.shape == expected.shape, f"{name} has shape {value.shape}, not {expected.shape}"
    within = (abs(value - expected) <= atol + rtol * abs(expected)) | (np.isnan(value) & np.isnan(expected))
    assert within.all(), f"{name} is\n{value}\nand not\n{expected}\nbut off by\n{value - expected}"


def hold(name, value, rtol=EXACT, atol=0.0):
    """`value` is what the release gave."""
    close(value, released(name, value), rtol, atol, name)


def hold_loss(name, loss, rtol=1e-3, atol=1e-10):
    """A fit is about as close as that of the release, or closer."""
    expected = released(name, loss)
    assert loss <= expected + atol + rtol * abs(expected), f"{name} is {loss}, and was {expected}"


def hold_parameters(name, parameters, paths, rtol=0.0, atol=0.0):
    hold(name, np.concatenate([np.ravel(parameters[path]) for path in paths]), rtol, atol)


def hold_likelihood_fit(name, log_likelihood, parameters, errors, paths):
    """The search stops within 1e-4 of the maximum, which is 0.014 of a standard error in each parameter."""
    hold(f"{name}: log-likelihood", log_likelihood, 0, 2e-4)
    errors = np.concatenate([np.ravel(errors[path]) for path in paths])
    hold(f"{name}: errors", errors, 0.05)
    hold_parameters(name, parameters, paths, atol=0.03 * errors)


def treasury_frame():
    """The bundled yields in percent, at month ends, under names that state no compounding and no averaging."""
    table = jxr.example_rates()
    dates = pd.date_range("1953-04-30", "2018-12-31", freq="ME", name="date")
    return pd.DataFrame(100 * table.rates[: len(dates)], dates, list(table.names)).round(2)

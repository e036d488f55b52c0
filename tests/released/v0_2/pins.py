"""The tolerances that this release adds. Each is twice the error that its manual states."""

from pathlib import Path

import numpy as np

from ..pins import hold, released

SAVED = Path(__file__).with_name("saved")

EUROPEAN = 2e-6
BERMUDAN = 2e-5
"""These two are shares of the notional, on one factor."""
SEVERAL_FACTORS = 10
"""An option on several factors may have this many times the error."""

SEARCH = 0.02
"""The loosest stopping rule of the release leaves 0.01 in the logarithm of a likelihood or a posterior."""
IN_ERRORS = (2 * SEARCH) ** 0.5
"""That much log-likelihood is this share of a standard error in a parameter."""


def hold_at_least(name, log_likelihood):
    """A fit is about as likely as that of the release, or likelier."""
    assert log_likelihood >= released(name, log_likelihood) - SEARCH, name


def hold_estimates(name, fit, paths):
    """The parameters are held to a share of their standard errors."""
    errors = np.array([fit.standard_errors[path] for path in paths])
    hold(f"{name}: errors", errors, 0.1)
    hold(name, [fit.parameters[path] for path in paths], 0, IN_ERRORS * errors)

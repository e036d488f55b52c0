"""The public names of market data and of options have examples, which print what they say."""

import doctest
import functools
import inspect

import jax
import pytest

import jaxrates as jxr
from tests.helpers import thorough_case

NAMES = ["Curve", "History", "Panel", "RateTable", "Statistics", "example_rates", "read_rates"]
OF_OPTIONS = ["CouponBond", "BondOption", "Cap", "Floor", "Swaption", "AbstractModel.price", "implied_volatility"]
OF_OPTIONS += ["OptionLoss", "read_swaptions"]


@pytest.mark.parametrize("double", [True, thorough_case(False)], ids=["64", "32"])
@pytest.mark.parametrize("name", NAMES)
def test_the_examples_hold(name, double):
    public = getattr(jxr, name)
    methods = [getattr(public, method) for method in vars(public) if not method.startswith("_")]
    for item in (public, *filter(inspect.isroutine, methods)):
        test = doctest.DocTestParser().get_doctest(inspect.getdoc(item) or "", {}, item.__qualname__, None, None)
        with jax.enable_x64(double):
            result = doctest.DocTestRunner().run(test)
        assert result.attempted and not result.failed, item.__qualname__


@pytest.mark.parametrize("name", OF_OPTIONS)
def test_those_of_options_hold(name):
    item = functools.reduce(getattr, name.split("."), jxr)
    result = doctest.DocTestRunner().run(
        doctest.DocTestParser().get_doctest(inspect.getdoc(item), {}, name, None, None)
    )
    assert result.attempted and not result.failed

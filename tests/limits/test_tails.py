import jax
import numpy as np
import pytest
from scipy import stats

import jaxrates as jxr
from tests.helpers import check_gradient, close

RANDOM = np.random.default_rng(0)
VALUES, COUNTS = RANDOM.normal(size=40), RANDOM.integers(0, 5, 40)


def test_it_is_the_mean_of_the_largest_and_an_edge_counts_in_part():
    close(jxr.tail_expectation(VALUES).value, np.sort(VALUES)[-12:].mean())
    close(jxr.tail_expectation([1, 2, 3, 4], 0.6).value, (4 + 0.6 * 3) / 1.6)
    close(jxr.tail_expectation(VALUES, 0), [VALUES.mean(), stats.sem(VALUES)])
    assert jxr.tail_expectation(VALUES, 0.98).error == np.inf


def test_a_weight_is_a_number_of_copies():
    close(jxr.tail_expectation(VALUES, weights=COUNTS).value, jxr.tail_expectation(np.repeat(VALUES, COUNTS)).value)


def test_its_gradients():
    close(
        jax.grad(lambda values: jxr.tail_expectation(values).value)(VALUES),
        (stats.rankdata(VALUES) > 28) / 12,
        0,
        1e-14,
    )
    check_gradient(lambda both: jxr.tail_expectation(both[0], weights=both[1]).value, (VALUES, COUNTS + 0.37))


@pytest.mark.parametrize(("level", "is_weighted"), [(0.7, False), (0.95, False), (0.7, True)])
@pytest.mark.parametrize("law", [stats.norm(), stats.lognorm(0.5)], ids=["normal", "lognormal"])
def test_its_intervals_cover(law, level, is_weighted):
    random = np.random.default_rng(1)
    values, weights = law.rvs((2000, 1000), random), random.uniform(1 - 0.8 * is_weighted, 1, (2000, 1000))
    value, error = jax.vmap(lambda one, weights: jxr.tail_expectation(one, level, weights=weights))(values, weights)
    covered = np.mean(abs(value - law.expect(lb=law.ppf(level), conditional=True)) < 1.96 * error)
    assert 0.925 < covered < 0.965


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        ([1, np.nan], {}, "must be finite"),
        ([[1, 2]], {}, "one number for each scenario"),
        ([1, 2], {"level": 70}, "write 0.7"),
        ([1, 2], {"weights": [1, -1]}, "at least 0"),
        ([1, 2], {"weights": [0, 0]}, "all zero"),
    ],
)
def test_bad_input_is_named(values, options, message):
    with pytest.raises(ValueError, match=message):
        jxr.tail_expectation(values, **options)

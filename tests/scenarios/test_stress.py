import itertools

import numpy as np
import pytest
from scipy.stats import norm

import jaxrates as jxr
from tests.helpers import KEY, close, vasicek


def test_the_figures_are_those_of_brute_force():
    random = np.random.default_rng(0)
    rates, yields = random.integers(-1, 6, (300, 13)) / 100, random.normal(size=(300, 13, 2))
    blocks = [
        jxr.Scenarios(times=np.arange(13) / 2, rates=rates[part], yields=yields[part], tenors=(10.0, 1.0))
        for part in (slice(100), slice(100, None))
    ]
    found = jxr.stress_figures(blocks, stretches=[1, 1.2, 3], first_years=2, floor=0.0151, cap=0.04, horizons=[1.5])
    for years, estimate in found.stays_low.items():
        spans = [(a, b) for a, b in itertools.combinations(range(13), 2) if (b - a) / 2 >= years]
        assert estimate.value == np.mean([any((path[a : b + 1] <= 0.02).all() for a, b in spans) for path in rates])
    averages = [sum(path[n] + path[n + 1] for n in range(4)) / 8 for path in rates]
    expected = [
        np.mean(np.array(averages) < 0.0151),
        np.mean([0.05 in path for path in rates]),
        np.mean(rates[:, 1:] < 0),
    ]
    close([found.low_average.value, found.passes_cap.value, found.negative.value], expected)
    close(found.ever_negative.value, np.mean([-0.01 in path for path in rates]))
    close(found.inverted.value, np.mean(yields[:, 1:, 0] < yields[:, 1:, 1]))
    close(found.percentiles[1.5, 50].value, np.median(rates[:, 3]))
    close(found.low_average.error, np.sqrt(expected[0] * (1 - expected[0]) / 300), 0.01)
    assert "Stay at or below 2% for 1.2 years" in str(found) and "10y below 1y" in str(found)
    assert jxr.stress_figures(blocks, tenor="1y", cap=1).passes_cap.value == np.mean((yields[..., 1] > 1).any(1))


def test_errors_and_discount_factors_against_the_model():
    model, options = vasicek(risk_premium=0.2), {"measure": "risk_neutral", "record": ["discount"]}
    found = jxr.stress_figures(
        model.simulate_blocks(KEY, paths=40_000, years=10, dt=1, block=10_000, **options), model=model
    )
    assert list(found.discounts) == [1, 5, 10] and list(found.stays_low) == [10]
    for years, (value, error, exact) in found.discounts.items():
        assert exact == pytest.approx(model.bond_price(years)) and abs(value - exact) < 4 * error
    std = model.statistics(10).std
    close(found.percentiles[10, 5].error, np.sqrt(0.05 * 0.95 / 40_000) / norm.pdf(norm.ppf(0.05)) * std, 0.25)
    with pytest.raises(ValueError, match="stretches has 15 years, but the scenarios run for 10"):
        jxr.stress_figures(model.simulate_blocks(KEY, paths=10_000, years=10, dt=1, **options), stretches=15)

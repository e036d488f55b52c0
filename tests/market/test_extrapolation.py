"""Solvency II's curves, against EIOPA's figures."""

import jax
import numpy as np
import pytest

import jaxrates as jxr
from tests.helpers import check_gradient, close, thorough, vasicek
from tests.market.test_interpolation import EIOPA

WILSON = {"interpolation": "smith_wilson", "ultimate_rate": 0.0345, "compounding": "annual"}
YEARS = [*range(1, 14), 15, 20, 25, 30, 40, 50]
SWAPS = [2.176, 2.2621, 2.3795, 2.48, 2.569, 2.651, 2.732, 2.8, 2.8631, 2.927, 2.979, 3.027, 3.0779]
SWAPS = np.array([*SWAPS, 3.143, 3.233, 3.25, 3.2431, 3.206, 3.131]) / 100
FROM_2027 = {"interpolation": "solvency_2027", "ultimate_rate": 0.033, "compounding": "annual"}
WEIGHTS = [0.33, 0.12, 0.48, 0.04, 0.03]


def test_alpha_is_the_supervisors():
    curve = jxr.Curve.from_zero_rates(range(1, 21), np.array(EIOPA) / 100, convergence=60, **WILSON)
    close(curve.alpha, 0.123101, 0, 1e-4)
    close(np.log(1.0345) - curve.forward_rate(60), 1e-4, 1e-8)
    assert jxr.Curve.from_zero_rates([10, 20], [0.0345, 0.0345], **WILSON).alpha == 0.05


@thorough
def test_alpha_from_swaps_is_the_least_that_converges_and_a_gradient_sees_it_move():
    def curve(quotes, **options):
        return jxr.Curve.from_par_yields([1, 5, 10, 20], quotes, credit_adjustment=0.001, **WILSON, **options)

    quotes = np.array([0.02, 0.023, 0.025, 0.024])
    alpha = float(curve(quotes).alpha)
    gaps = [abs(curve(quotes, alpha=one).forward_rate(60) - np.log(1.0345)) for one in (alpha, alpha - 1e-6)]
    assert gaps[0] < 1.000001e-4 < gaps[1]
    prices = curve(quotes).bond_price(np.arange(1, 21))
    close((1 - prices[-1]) / prices.sum(), 0.023)
    check_gradient(lambda quotes: curve(quotes).zero_rate(40), quotes, modes=(jax.jacrev,))


def test_the_worked_case_of_the_extrapolation_from_2027(tmp_path):
    curve = jxr.Curve.from_par_yields(YEARS, SWAPS, credit_adjustment=0.001, weights=WEIGHTS, **FROM_2027)
    close(curve.forward_rate([20, np.inf]), [0.032248871, np.log(1.033)], 0, 5e-10)
    close(100 * np.expm1(curve.zero_rate([1, 20, 50, 60, 150])), [2.076, 3.209, 3.260, 3.266, 3.287], 0, 5e-4)
    close(jax.grad(lambda t: t * curve.zero_rate(t))(35.0), curve.forward_rate(35.0))
    by_maturity = dict(zip(YEARS[-5:], WEIGHTS, strict=True))
    assert jxr.Curve.from_par_yields(YEARS, SWAPS, credit_adjustment=0.001, weights=by_maturity, **FROM_2027) == curve
    jxr.save(tmp_path / "model.json", jxr.FittedToCurve(model=vasicek(), curve=curve))
    assert jxr.load(tmp_path / "model.json").curve == curve


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (FROM_2027, "a weight for each of the maturities .20, 25"),
        (FROM_2027 | {"weights": [33, 12, 48, 4, 3]}, "sum to 1"),
        (FROM_2027 | {"smoothing_point": 18}, "must be a maturity"),
        (WILSON | {"convergence": 40}, "quotes run to 50"),
        (WILSON | {"convergence": 90, "alpha": 0.1}, "only one of the two"),
        (WILSON | {"weights": [1]}, "Set interpolation to solvency_2027"),
        ({"credit_adjustment": 10}, "write 0.001 for 10 bp"),
    ],
)
def test_a_wrong_figure_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        jxr.Curve.from_zero_rates(YEARS, SWAPS, **options)

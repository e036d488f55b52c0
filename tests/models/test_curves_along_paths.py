import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxrates as jxr
from tests.helpers import (
    KEY,
    cir,
    close,
    lognormal,
    quadratic,
    semi_markov,
    thorough,
    thorough_case,
    vasicek,
    within_errors,
)

TENORS = np.array([0.25, 1, 10, 30])
TENTH_OF_A_BP = 1e-5
MATRICES = np.array([[[0.9, 0.1], [0.3, 0.7]], [[0.5, 0.5], [0.1, 0.9]], [[0.98, 0.02], [0.05, 0.95]]])


def restarted(model, paths, path, date):
    rate, t = paths.rates[path, date], float(paths.times[date])
    if isinstance(model, jxr.SemiMarkov):
        today = {"regime": int(paths.regimes[path, date]), "age": paths.ages[path, date]}
        return dataclasses.replace(model, dynamics=dataclasses.replace(model.dynamics, r0=rate), **today)
    if isinstance(model, jxr.QuadraticRegimes):
        later = (
            model.transitions if model.transitions.ndim == 2 else model.transitions[np.minimum(np.arange(3) + date, 2)]
        )
        return dataclasses.replace(
            model, state=paths.states[path, date], regime=int(paths.regimes[path, date]), transitions=later
        )
    name = "drift" if isinstance(model, jxr.HullWhite) else "level"
    if isinstance(steps := getattr(model, name, None), jxr.Steps):
        model = dataclasses.replace(model, **{name: jxr.Steps(steps.times - t, steps.values)})
    return dataclasses.replace(model, r0=rate)


@pytest.mark.parametrize(
    ("model", "quotes"),
    [
        (vasicek(risk_premium=0.3), "zero"),
        (cir(sigma=0.25), "par"),
        thorough_case(semi_markov(duration=jxr.Weibull([2, 0.7], [6, 2])), "par"),
        (quadratic(risk_premium=0.2), "zero"),
        thorough_case(jxr.HullWhite(r0=0.03, drift=jxr.Steps([4.2], [0.002, 0.008]), speed=0.15, sigma=0.01), "par"),
        thorough_case(lognormal(compensation="none", shift=0.01, risk_premium=0.3), "par"),
        thorough_case(lognormal(compensation=0.01, level=jxr.Steps([4.2], [0.06, 0.02])), "zero"),
        thorough_case(quadratic(transitions=MATRICES), "par"),
    ],
    ids=lambda value: value if isinstance(value, str) else type(value).__name__,
)
def test_the_curve_at_a_node_is_that_of_the_model_restarted_there(model, quotes):
    paths = model.simulate(KEY, paths=200, years=4, record=model._records, tenors=TENORS, quotes=quotes)
    assert paths.yields.shape == (200, 49, 4)
    alone = model.simulate(KEY, paths=200, years=4, tenors=TENORS, quotes=quotes)
    close(alone.yields, paths.yields, 1e-12, 1e-15)
    assert alone.ages is None and alone.regimes is None and alone.states is None
    extremes = [np.unravel_index(pick(paths.rates), paths.rates.shape) for pick in (np.argmin, np.argmax)]
    youngest = [] if paths.ages is None else [np.unravel_index(np.argmin(paths.ages), paths.ages.shape)]
    for path, date in [(0, 0), (1, 1), (2, 17), (3, 48), *extremes, *youngest]:
        again = restarted(model, paths, path, date)
        close(
            paths.yields[path, date],
            (again.par_yield if quotes == "par" else again.zero_rate)(TENORS),
            0,
            TENTH_OF_A_BP,
        )


@pytest.mark.parametrize(
    "model",
    [
        jxr.FittedToCurve(model=vasicek(), curve=jxr.Curve.from_zero_rates([1, 5, 20], [0.01, 0.03, 0.025])),
        thorough_case(jxr.FittedToCurve(model=quadratic(), curve=jxr.Curve.from_zero_rates([1, 5], [0.01, 0.03]))),
    ],
    ids=lambda model: type(model).__name__,
)
def test_later_bonds_discount_to_todays_prices(model):
    options = {"measure": "risk_neutral", "record": ["discount"], "tenors": TENORS}
    paths = model.simulate(KEY, paths=50_000, years=2.7, dt=0.9, **options)
    close(paths.yields[0, 0], model.zero_rate(TENORS), 0, TENTH_OF_A_BP)
    values = paths.discount[:, 1:, None] * np.exp(-paths.yields[:, 1:] * TENORS)
    within_errors(values, model.bond_price(np.asarray(paths.times)[1:, None] + TENORS))


@thorough
def test_the_exact_compensation_keeps_its_own_clock():
    model = lognormal(sigma=0.4)
    paths = model.simulate(KEY, paths=4, years=30, tenors=TENORS)

    def drift(t, r):
        return r * (0.3 * jnp.log(0.06 / r) - 0.04 * (1 + jnp.exp(-0.6 * (t + 3))) + 0.08)

    again = jxr.Diffusion(r0=paths.rates[0, 36], drift=drift, volatility=lambda t, r: 0.4 * r)
    close(paths.yields[0, 36], again.zero_rate(TENORS), 0, TENTH_OF_A_BP)


def test_curves_work_under_jit_and_grad():
    def mean_yield(model):
        return model.simulate(KEY, paths=8, years=1, dt=1, tenors=["10y"]).yields[:, 0].mean()

    close(
        jax.jit(jax.grad(mean_yield))(vasicek()).level,
        jax.grad(lambda model: model.zero_rate(10))(vasicek()).level,
        1e-8,
    )


@pytest.mark.parametrize(
    ("model", "options", "error", "message"),
    [
        (vasicek(), {"record": ["yields"]}, ValueError, "need their tenors"),
        (vasicek(), {"tenors": ["12m", 1]}, ValueError, "twice"),
        (vasicek(), {"tenors": [0]}, ValueError, "above 0"),
        (vasicek(), {"paths": 10**9, "years": 1000}, ValueError, "needs 96,008.. GB of memory"),
    ],
)
def test_what_cannot_be_done_says_so(model, options, error, message):
    with pytest.raises(error, match=message):
        model.simulate(KEY, **{"paths": 2, "years": 1} | options)

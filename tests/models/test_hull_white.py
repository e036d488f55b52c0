import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import jaxrates as jxr
from tests.helpers import KEY, check_gradient, close, thorough_case, vasicek, within_errors

STEPPED = jxr.HullWhite(
    r0=0.03,
    drift=jxr.Steps([1.5, 4], [0.001, 0.03, 0.01]),
    speed=jxr.Steps([4, 7], [0, 0.9, 0.25]),
    sigma=jxr.Steps([2.2], [0, 0.02]),
    risk_premium=0.3,
)
SMOOTH = jxr.HullWhite(
    r0=0.03,
    drift=lambda t: 0.01 + 0.004 * jnp.sin(t),
    speed=lambda t: 0.1 + t / 20,
    sigma=jxr.Steps([2.2], [0.01, 0.02]),
    risk_premium=0.3,
)


def by_ode(model, t, premium):
    """The means of r and of its integral, their variances and their covariance."""
    coefficients = jax.jit(lambda t: jnp.stack([model.drift(t), model.speed(t), model.sigma(t)]))

    def slopes(u, y, start, end):
        drift, speed, sigma = np.asarray(coefficients(np.clip(u, start + 1e-12, end - 1e-12)))
        return drift + premium * sigma - speed * y[0], y[0], sigma**2 - 2 * speed * y[2], 2 * y[4], y[2] - speed * y[4]

    state, edges = [0.03, 0, 0, 0, 0], [0, *(edge for edge in (1.5, 2.2, 4, 7) if edge < t), t]
    for span in zip(edges, edges[1:], strict=False):
        state = solve_ivp(slopes, span, state, "DOP853", args=span, rtol=1e-12, atol=1e-16).y[:, -1]
    return state


@pytest.mark.parametrize(("model", "rtol"), [(STEPPED, 1e-10), (SMOOTH, 1e-7)])
def test_answers_solve_the_moment_equations(model, rtol):
    times = np.array([3.0, 4.0, 20.0])
    mean, integral, variance, spread, shared = np.transpose([by_ode(model, t, 0) for t in times])
    found = model.statistics(times)
    close([found.mean, found.std**2], [mean, variance], rtol)
    close([model.long_term_return(times), model.long_term_variance(times)], [integral / times, spread / times**2], rtol)
    joint = np.exp(-3 * mean - 2 * integral + (9 * variance + 12 * shared + 4 * spread) / 2)
    close(model.laplace_transform(times, on_rate=3, on_integral=2), joint, rtol)
    priced = np.transpose([by_ode(model, t, 0.3) for t in times])
    close(model.zero_rate(times), (priced[1] - priced[3] / 2) / times, rtol)


@pytest.mark.parametrize(("model", "dt"), [(SMOOTH, 1), thorough_case(STEPPED, 1), thorough_case(STEPPED, 1 / 12)])
def test_paths_agree_with_the_answers(model, dt):
    real, neutral = (
        model.simulate(KEY, paths=40_000, years=10, dt=dt, measure=measure, record=["discount"])
        for measure in ("real_world", "risk_neutral")
    )
    within_errors(neutral.discount, model.bond_price(neutral.times))
    within_errors(real.rates[:, round(3 / dt)] * real.rates[:, -1], model.product_moment(3, 7))
    within_errors(real.rates[:, -1] <= model.quantile(10, 0.2), 0.2)


def test_numbers_give_vasicek_and_steps_end_in_it():
    model = jxr.HullWhite(r0=0.03, drift=0.15 * 0.05, speed=0.15, sigma=0.02)
    close(model.bond_price([1, 30]), vasicek().bond_price([1, 30]))
    close(STEPPED.quantile(np.inf, 0.9), vasicek(speed=0.25, level=0.04).quantile(np.inf, 0.9))
    close(STEPPED.covariance(np.inf, 2), vasicek(speed=0.25).covariance(np.inf, 2))


def test_gradients_reach_steps_and_their_dates():
    model = jxr.HullWhite(r0=0.03, drift=jxr.Steps([1.5], [0.001, 0.03]), speed=0.0, sigma=lambda t: 0.01 + t / 500)
    check_gradient(lambda pair: pair[0].bond_price(pair[1]), (model, jnp.array(5.0)), modes=[jax.jacrev])


def test_functions_that_cannot_serve_say_so(tmp_path):
    with pytest.raises(ValueError, match="no known long run"):
        SMOOTH.statistics()
    with pytest.raises(TypeError, match="model.drift: it is a function"):
        jxr.save(tmp_path / "model.json", SMOOTH)
    with pytest.raises(ValueError, match="give one that jumps as a Steps"):
        jxr.HullWhite(r0=0.03, drift=lambda t: 0.05 * (t > 1.234), speed=0.1, sigma=0.01).bond_price(10)
    with pytest.raises(ValueError, match="sigma.values is .* at least 0"):
        jxr.HullWhite(r0=0.03, drift=0, speed=0.1, sigma=jxr.Steps([1], [0.01, -0.01]))

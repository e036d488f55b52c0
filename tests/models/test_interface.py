"""The rules that hold for every model, tried on the cheapest ones."""

import subprocess
import sys

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxrates as jxr
from tests.helpers import KEY, close, lognormal, regimes, thorough, vasicek


def test_answers_take_the_shape_and_order_of_their_times():
    model, times = vasicek(), np.array([[5, 0, np.inf], [1, 30, 2]])
    close(model.rate_moment(times), 0.05 - 0.02 * np.exp(-0.15 * times))
    assert model.statistics(times).kurtosis.shape == (2, 3)
    assert model.bond_price(3).shape == () and model.bond_price([]).shape == (0,)
    assert model.covariance([[1], [2]], [1, 2, 3]).shape == (2, 3)
    assert model.zero_rate(0) == model.par_yield(0) == model.long_term_return(0) == 0.03


def test_every_leaf_is_a_float_array():
    for model in (vasicek(r0=0), lognormal(level=jxr.Steps([1], [0.02, 0.03])), regimes(first_switch=1)):
        assert all(isinstance(leaf, jax.Array) and leaf.dtype == float for leaf in jax.tree.leaves(model))


def test_plain_transformations_work_through_the_constructor_and_do_not_retrace():
    traces = []

    @jax.jit
    def price(model):
        traces.append(1)
        return model.bond_price(10)

    speeds = [0.1, 0.2, 1]
    expected = [price(vasicek(speed=speed)) for speed in speeds]
    assert len(traces) == 1
    close(jax.vmap(lambda speed: vasicek(speed=speed).bond_price(10))(jnp.array(speeds)), expected)
    close(jax.vmap(price)(jax.vmap(lambda speed: vasicek(speed=speed))(jnp.array(speeds))), expected)


def test_what_raises_when_concrete_is_nan_when_traced():
    @jax.jit
    def answers(sigma, speed, t):
        model = vasicek(sigma=sigma, speed=speed)
        return model.bond_price(t), model.statistics().mean, model.simulate(KEY, paths=1, years=1).rates[0, -1]

    assert np.isnan(answers(-0.01, 0.1, 1.0)).tolist() == [True, True, True]
    assert np.isnan(answers(0.01, 0.0, 1.0)).tolist() == [False, True, False]
    assert np.isnan(answers(0.01, 0.1, -1.0)).tolist() == [True, False, False]
    assert np.isnan(jax.grad(lambda sigma: vasicek(sigma=sigma).bond_price(1))(-0.01))
    assert np.isnan(jax.jit(vasicek().rate_moment)(jnp.array([-1, 1, np.inf]))).tolist() == [True, False, True]


@pytest.mark.parametrize(
    "call",
    [
        lambda x: vasicek().simulate(KEY, paths=x, years=1),
        lambda x: vasicek().simulate(KEY, paths=1, years=x),
        lambda x: vasicek().simulate(KEY, paths=1, years=1, dt=x),
        lambda x: vasicek().rate_moment(1, order=x),
        lambda x: vasicek().discount_moment(1, order=x),
        lambda x: vasicek().statistics(dt=x),
        lambda x: vasicek().par_yield(x),
    ],
)
def test_static_arguments_refuse_tracers(call):
    with pytest.raises(TypeError, match="must be static"):
        jax.jit(call)(1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: vasicek(sigma=-0.01), "sigma is -0.01, but must be at least 0"),
        (lambda: vasicek(r0=4.5), "r0 is 4.5.*write 0.045 for 4.5%"),
        (lambda: vasicek(r0=[0.01, 0.02]), "r0 must be one number"),
        (lambda: vasicek(speed=[0.1, 0.2]).bond_price(1), "use jax.vmap"),
        (lambda: eqx.tree_at(lambda model: model.sigma, vasicek(), -1.0).bond_price(1), "sigma is -1"),
        (lambda: vasicek(speed=0).statistics(), "no long run"),
        (lambda: vasicek(speed=-50).rate_moment(100), "no finite answer"),
        (lambda: vasicek(speed=-50).simulate(KEY, paths=1, years=100), "explodes"),
        (lambda: vasicek().bond_price(-1), "maturity is -1"),
        (lambda: vasicek().quantile(1, 95), "0.95 for 95%"),
        (lambda: vasicek().rate_moment(1, 1.5), "whole number"),
        (lambda: vasicek().covariance([1, 2], [1, 2, 3]), "do not broadcast"),
        (lambda: vasicek().simulate(KEY, paths=0, years=1), "paths must be at least 1"),
        (lambda: vasicek().simulate(KEY, paths=1, years=1.01), "not a whole number of steps"),
        (lambda: vasicek().simulate(KEY, paths=1, years=1, measure="Q"), "measure must be one of"),
        (lambda: vasicek().simulate(KEY, paths=1, years=1, record=["regimes"]), "no regimes to record"),
        (lambda: lognormal(r0=0), "r0 is 0.*raise shift"),
        (lambda: lognormal(compensation="half"), "compensation must be one of"),
        (lambda: regimes(new_level=jxr.LogUniform(mean=6, log_std=0.3)), "new_level.mean is 6.*decimals"),
        (lambda: regimes(duration=jxr.Gamma([1, 2], 1)), "duration must be one law"),
        (lambda: regimes(duration=jxr.LogNormal(2, 0)), "use a Schedule"),
        (lambda: regimes(duration=jxr.Schedule([1]), first_switch="uniform"), "leave out first_switch"),
        (lambda: regimes(first_switch=500), "first_switch=500 is an age"),
    ],
)
def test_bad_input_names_its_cause(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_wrong_types_name_their_argument():
    with pytest.raises(TypeError, match="jax.random.key"):
        vasicek().simulate(0, paths=1, years=1)
    with pytest.raises(TypeError, match="sigma must be a number"):
        vasicek(sigma="0.01")
    with pytest.raises(TypeError, match="duration must be a duration law"):
        regimes(duration=jxr.LogUniform(1, 1))


def test_grids_of_dates():
    assert vasicek().simulate(KEY, paths=2, years=0.3, dt=0.1).rates.shape == (2, 4)
    today = lognormal().simulate(KEY, paths=2, years=0, record=["discount"])
    assert today.rates.tolist() == [[0.03]] * 2 and today.discount.tolist() == [[1]] * 2 and today.ages is None


def test_a_batch_of_keys_gives_each_keys_paths():
    keys = jax.random.split(KEY, 2)
    paths = jax.jit(lambda key: vasicek().simulate(key, paths=3, years=1).rates)
    close(jax.vmap(paths)(keys)[1], paths(keys[1]))


@thorough
def test_a_moment_loss_is_nearly_the_same_in_32_bits():
    def value():
        return jxr.MomentLoss(jxr.example_rates().history("10y"))(regimes())

    with jax.enable_x64(False):
        single = value()
    assert single.dtype == np.float32
    close(single, value(), 1e-3)


def test_the_import_loads_only_the_core_and_sets_no_option():
    script = (
        "import sys, jax, jaxrates; files = ('_scenarios', '_market.reading');"
        "[getattr(jaxrates, name) for name, home in jaxrates._HOMES.items() if not home.startswith(files)];"
        "print(jax.config.jax_enable_x64, {'pandas', 'matplotlib', 'pyarrow'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "False set()"

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxrates as jxr
from tests.helpers import close, lognormal, regimes, vasicek

STEPPED = lognormal(level=jxr.Steps([1, 3], [0.02, -0.005, 0.05]), shift=0.01)
EVERYTHING = ["r0", "speed", "level", "level.times", "sigma", "shift"]


def test_default_and_named_parameters():
    assert set(jxr.unconstrain(regimes(first_switch=1, compensation=0.0))[0]) == {
        *("speed", "level", "sigma"),
        *("new_level.mean", "new_level.log_std", "duration.shape", "duration.scale"),
    }
    assert set(jxr.unconstrain(regimes(), ["new_level", "r0"])[0]) == {"r0", "new_level.mean", "new_level.log_std"}
    assert set(jxr.unconstrain(STEPPED)[0]) == {"speed", "level.values", "sigma"}


def test_the_start_builds_the_same_model():
    theta, build = jxr.unconstrain(STEPPED, EVERYTHING, {"speed": (0.1, 2), "sigma": (None, 1)})
    for rebuilt, original in zip(jax.tree.leaves(build(theta)), jax.tree.leaves(STEPPED), strict=True):
        close(rebuilt, original)


@given(st.lists(st.floats(-15, 15), min_size=9, max_size=9))
def test_any_theta_builds_a_valid_model_within_its_bounds(numbers):
    theta, build = jxr.unconstrain(STEPPED, EVERYTHING, {"speed": (0.1, 2)})
    model = build(jax.flatten_util.ravel_pytree(theta)[1](np.array(numbers)))
    assert 0.1 <= model.speed <= 2 and model.rate_moment(0) == model.r0


def test_speed_stays_positive_unless_bounds_allow_otherwise():
    for bounds, sign in ((None, 1), ({"speed": (-1, 1)}, -1)):
        _, build = jxr.unconstrain(vasicek(), ["speed"], bounds)
        assert np.sign(build({"speed": -5.0}).speed) == sign


def test_a_start_on_a_bound_can_move():
    theta, build = jxr.unconstrain(vasicek(sigma=0), ["sigma"])
    assert jax.grad(lambda theta: build(theta).sigma)(theta)["sigma"] > 0


@pytest.mark.parametrize(
    ("free", "bounds", "message"),
    [
        (["sped"], None, "'sped', which is not a parameter. The parameters are: r0, speed, level"),
        (None, {"lvl": (0, 1)}, "bounds names 'lvl'"),
        ([], None, "No parameter is free"),
        (None, {"speed": (1, 2)}, "speed starts at 0.15, outside its bounds"),
        (None, {"speed": (2, 1)}, "leaves no room"),
        (None, {"sigma": (-2, -1)}, "leaves no room"),
        (None, {"speed": 1}, "must be a pair"),
    ],
)
def test_bad_requests_name_their_cause(free, bounds, message):
    with pytest.raises(ValueError, match=message):
        jxr.unconstrain(vasicek(), free, bounds)

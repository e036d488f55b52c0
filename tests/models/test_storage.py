import json

import equinox as eqx
import jax
import jax.numpy as jnp
import pytest

import jaxrates as jxr
from tests.helpers import lognormal, quadratic, regimes, semi_markov, vasicek


class Walk(jxr.AbstractModel):
    r0: jax.Array = jxr.parameter(free=False)
    sigma: jax.Array = jxr.parameter(lower=0)
    extras: tuple = ()

    def _sample(self, run, prepared, draws):
        return {"rates": run.evolve(jnp.add, jnp.full(draws.paths, self.r0), self.sigma * draws.normal(0, run.steps))}


@pytest.mark.parametrize(
    "build",
    [
        lambda: vasicek(speed=0.1 + 0.2, sigma=5e-324, level=-0.0),
        lambda: lognormal(level=jxr.Steps([1 / 3], [0.02, 0.07]), compensation=-0.01, shift=0.01),
        lambda: regimes(first_switch="uniform", resolution=2, duration=jxr.Weibull(0.7, 2)),
        lambda: regimes(duration=jxr.Schedule([1, 2.5]), new_level=jxr.LogUniform(0.05, 1 / 7)),
        lambda: semi_markov(jxr.CIR, regime=[0.1, 0.9]),
        lambda: semi_markov(dynamics=jxr.HullWhite(r0=0, drift=[jxr.Steps([1], [0, 0.01]), 0.02], speed=1, sigma=0)),
        lambda: jxr.FittedToCurve(model=vasicek(), curve=jxr.Curve.from_zero_rates([1 / 3, 2], [0.01, 0.1 / 3])),
        lambda: quadratic(dt=1 / 52, transitions=[[[1, 0], [0, 1]], [[0.1, 0.9], [1 / 3, 2 / 3]]]),
        lambda: Walk(r0=0.01, sigma=1 / 3, extras=(jnp.ones(2) / 3, "label", 4)),
    ],
)
@pytest.mark.parametrize("wide", [True, False])
def test_a_round_trip_is_exact(tmp_path, build, wide):
    with jax.enable_x64(wide):
        model = build()
        jxr.save(tmp_path / "model.json", model)
        assert eqx.tree_equal(jxr.load(tmp_path / "model.json", classes=[Walk]), model, typematch=True)


def test_a_class_of_ones_own_loads_only_when_passed_in(tmp_path):
    jxr.save(tmp_path / "model.json", Walk(r0=0.01, sigma=0.01))
    with pytest.raises(ValueError, match=r"classes=\[Walk\]"):
        jxr.load(tmp_path / "model.json")


def test_a_failed_save_leaves_the_earlier_file(tmp_path):
    path = tmp_path / "model.json"
    jxr.save(path, vasicek())
    with pytest.raises(TypeError, match="model.extras.0: it is a function"):
        jxr.save(path, Walk(r0=0.01, sigma=0.01, extras=(abs,)))
    assert eqx.tree_equal(jxr.load(path), vasicek()) and list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[:60], "damaged.*JSON is invalid"),
        (lambda text: "[]", "not a jaxrates model file"),
        (lambda text: text.replace('"version": 1', '"version": 99'), "newer than this jaxrates"),
        (lambda text: text.replace('"Vasicek"', '"load"'), "class 'load', which this jaxrates does not have"),
        (lambda text: text.replace('"sigma": 0.02', '"sigma": -0.02'), "sigma is -0.02"),
        (lambda text: text.replace('"sigma": 0.02', '"sigma": NaN'), "must be finite"),
        (lambda text: text.replace('"sigma": 0.02', '"sigma": "high"'), "sigma must be a number"),
        (lambda text: text.replace('"sigma": 0.02,', ""), "missing.*sigma"),
        (lambda text: text.replace('"sigma"', '"sigam"'), "sigam"),
        (lambda text: text.replace('"sigma"', '"level"'), "'level' appears twice"),
        (lambda text: json.dumps(json.loads(text) | {"model": 3}), "holds no model"),
    ],
)
def test_a_damaged_file_says_what_is_wrong(tmp_path, damage, message):
    path = tmp_path / "model.json"
    jxr.save(path, vasicek())
    path.write_text(damage(path.read_text()))
    with pytest.raises(ValueError, match=f"model.json.*{message}"):
        jxr.load(path)

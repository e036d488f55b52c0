import contextlib

import jax
import numpy as np
import pytest
from hypothesis import strategies as st
from jax.flatten_util import ravel_pytree

import jaxrates as jxr
from experiments.catalogue import Power, Reverting

KEY = jax.random.key(0)
thorough = pytest.mark.thorough


def thorough_case(*values, **options):
    return pytest.param(*values, marks=thorough, **options)


def close(actual, expected, rtol=1e-12, atol=0.0):
    np.testing.assert_allclose(actual, expected, rtol=rtol, atol=atol, equal_nan=False)


def within_errors(samples, expected, errors=4.0):
    """The mean over paths, the first axis, lies within so many standard errors."""
    samples = np.asarray(samples, dtype=float)
    miss = abs(samples.mean(0) - np.asarray(expected))
    allowed = errors * samples.std(0) / np.sqrt(len(samples)) + 1e-11
    assert np.all(miss <= allowed), f"off by {np.max(errors * miss / allowed):.1f} standard errors"


def check_gradient(function, *trees, rtol=1e-5, atol=1e-8, modes=(jax.jacfwd, jax.jacrev), step=1e-5):
    """Derivatives for every leaf, per relative change of it, against central differences.

    The trees share one structure. Returns the size of each derivative at the last one.
    """
    unravel = ravel_pytree(trees[0])[1]
    flat = jax.jit(lambda x: function(unravel(x)))
    derivatives = [jax.jit(mode(flat)) for mode in modes]
    for tree in trees:
        point = np.asarray(ravel_pytree(tree)[0])
        size = np.maximum(abs(point), 0.01)
        differences = np.stack(
            [(np.asarray(flat(point + h)) - flat(point - h)) / (2 * step) for h in np.diag(step * size)], axis=-1
        )
        scale = np.maximum(abs(np.asarray(flat(point))), 1e-12)[..., None]
        for derivative in derivatives:
            close(derivative(point) * size / scale, differences / scale, rtol, atol)
    return unravel(abs(differences).reshape(-1, len(point)).max(0))


@contextlib.contextmanager
def compilations():
    """The names of the programs that are lowered inside, whether or not the disk has their code."""
    names = []

    def listen(event, seconds, fun_name="", **_):
        if event.endswith("jaxpr_to_mlir_module_duration"):
            names.append(fun_name)

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        jax.jit(lambda: 0)()
        assert names.pop(), "JAX no longer reports its compilations in this way."
        yield names
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)


def log_uniform(low, high):
    return st.floats(np.log(low), np.log(high)).map(np.exp)


def regimes(**changes):
    """The first parameter set of Bridgeman (2008)."""
    arguments = {
        "r0": 0.03,
        "speed": 0.5096596371260212,
        "level": 0.045,
        "sigma": 0.12,
        "new_level": jxr.LogNormal(mean=0.064, log_std=0.6512),
        "duration": jxr.Gamma(shape=3, scale=0.5),
    }
    return jxr.RandomizedRegimes(**arguments | changes)


def vasicek(**changes):
    return jxr.Vasicek(**{"r0": 0.03, "speed": 0.15, "level": 0.05, "sigma": 0.02} | changes)


def lognormal(**changes):
    return jxr.MeanRevertingLognormal(**{"r0": 0.03, "speed": 0.3, "level": 0.06, "sigma": 0.25} | changes)


def cir(**changes):
    return jxr.CIR(**{"r0": 0.03, "speed": 0.2, "level": 0.05, "sigma": 0.1} | changes)


def semi_markov(kind=jxr.Vasicek, **changes):
    sigma = [0.006, 0.02] if kind is jxr.Vasicek else [0.15, 0.08]
    arguments = {
        "dynamics": kind(r0=0.03, speed=[0.2, 0.8], level=[0.025, 0.07], sigma=sigma),
        "duration": jxr.Gamma(shape=[3, 2], scale=[2, 1]),
        "transitions": [[0, 1], [1, 0]],
        "age": 2.0,
    }
    return jxr.SemiMarkov(**arguments | changes)


def quadratic(**changes):
    arguments = {
        "state": 1.0,
        "intercept": [0.02, 0.12],
        "persistence": [0.97, 0.92],
        "sigma": [0.08, 0.2],
        "a0": [0.006, 0.012],
        "a1": [0.0048, 0.0024],
        "a2": [0.024, 0.018],
        "transitions": [[0.98, 0.02], [0.05, 0.95]],
    }
    return jxr.QuadraticRegimes(**arguments | changes)


def as_diffusion(model, **changes):
    """A Vasicek or CIR model, written out."""
    volatility = Power(model.sigma, 0.5) if isinstance(model, jxr.CIR) else model.sigma
    drift = Reverting(model.speed, model.level)
    return jxr.Diffusion(**{"r0": model.r0, "drift": drift, "volatility": volatility} | changes)

"""Everything lowers for CUDA and for TPU, by the route that it takes there. Nothing here runs."""

import re

import equinox as eqx
import jax
import numpy as np
import optax
import pytest

import jaxrates as jxr
from experiments.catalogue import MODELS, QUESTIONS, REAL_WORLD
from jaxrates._calibration.losses.base import as_loss
from jaxrates._calibration.search.batch import search_batch
from jaxrates._calibration.search.loop import Budget
from jaxrates._calibration.search.problem import Problem
from tests.contract.cases import ANSWERS, models
from tests.helpers import thorough_case

ON_THE_DEVICE = re.compile(
    r"cusolver_\w+|cusparse_\w+|cublas_\w+|cu_\w+|LuDecomposition|Qr|Eigh|ProductOfElementary\w+"
)


def foreign_calls(text):
    return {name for name in re.findall(r"custom_call @(\w+)", text) if not ON_THE_DEVICE.fullmatch(name)}


def rough_products(text):
    """At default precision a product is TF32 on a GPU and bfloat16 on a TPU."""
    products = re.findall(r"stablehlo\.(?:dot_general|dot|convolution)\b.*", text)
    return [line for line in products if line.count("HIGHEST") < 2]


@pytest.fixture(scope="module", autouse=True)
def accelerator():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(jax, "default_backend", lambda: "gpu")
        jax.clear_caches()
        yield
    jax.clear_caches()


def lower(function, *arguments):
    """A TPU has no 64-bit floats."""
    platforms = ("cuda",) if jax.config.jax_enable_x64 else ("cuda", "tpu")
    exported = jax.export.export(jax.jit(function), platforms=platforms)(*arguments)
    text = exported.mlir_module()
    assert not foreign_calls(text)
    assert "callback" not in text and not exported.unordered_effects + exported.ordered_effects
    assert not rough_products(text)
    assert "tpu" not in platforms or not re.search(r"[x<]f64>", text)


@pytest.fixture(autouse=True)
def in_32_bits():
    with jax.enable_x64(False):
        yield


def lower_everything(name):
    def everything(model, key):
        paths = model.simulate(
            key, paths=100, years=2, record=[*model._records, "nodes"], tenors=["3m", "2y"], quotes="par"
        )
        prices = None if name in REAL_WORLD else model.price(jxr.Swaption(1, 2))
        return jax.tree.leaves(paths), prices, [QUESTIONS[question](model) for question in ANSWERS[name].split()]

    leaves, structure = jax.tree.flatten(MODELS[name]())
    lower(lambda leaves, key: everything(structure.unflatten(leaves), key), leaves, jax.random.key(0))


@pytest.mark.parametrize("name", models())
def test_simulations_and_questions(name):
    lower_everything(name)


@pytest.mark.parametrize("name", [thorough_case("CIR"), thorough_case("SemiMarkov-Vasicek")])
def test_the_same_in_64_bits(name):
    with jax.enable_x64(True):
        lower_everything(name)


def history():
    return jxr.example_rates().history("10y", start="2010")


LOSSES = {
    "moments": lambda: jxr.MomentLoss(history()),
    "windows": lambda: jxr.MomentLoss(history(), window=True),
    "curve": lambda: jxr.BondPriceLoss(jxr.example_rates().curve()),
    "likelihood": lambda: jxr.LikelihoodLoss(history()),
    "panel": lambda: jxr.LikelihoodLoss(jxr.example_rates().panel(["3m", "2y", "10y"], start="2015")),
    "function": lambda: as_loss(lambda model: (model.zero_rate(10) - 0.04) ** 2),
}
FITS = [
    ("RandomizedRegimes", "moments"),
    ("SemiMarkov-Vasicek", "likelihood"),
    ("SemiMarkov-Vasicek", "curve"),
    ("SemiMarkov-CIR", "moments"),
    ("QuadraticRegimes", "curve"),
    ("Diffusion", "curve"),
    ("Floored", "curve"),
    ("Transformed", "panel"),
]
"""Vasicek meets every loss. These add the derivatives of the other solvers."""


@pytest.mark.parametrize(
    ("name", "loss", "optimizer"),
    [
        *(("Vasicek", loss, None) for loss in LOSSES),
        ("Vasicek", "curve", optax.adam(0.05)),
        *(thorough_case(*case, None) for case in FITS),
    ],
)
def test_a_batch_of_fits(name, loss, optimizer):
    problem = Problem.of(MODELS[name](), LOSSES[loss](), None, None)
    arrays, rest = eqx.partition((problem.build, problem.loss), eqx.is_array)
    leaves, structure = jax.tree.flatten(jax.tree.map(lambda leaf: np.stack([leaf] * 2), arrays))

    def fits(leaves, offsets):
        builds, losses = eqx.combine(structure.unflatten(leaves), rest)
        budgets = jax.tree.map(lambda most: np.stack([most] * 2), Budget(100))
        return jax.tree.leaves(search_batch(builds, losses, offsets, optimizer, budgets, None))

    lower(fits, leaves, jax.numpy.zeros((2, problem.build.size())))


def test_a_callback_would_be_noticed():
    with pytest.raises((AssertionError, NotImplementedError, ValueError)):
        lower(lambda x: jax.pure_callback(abs, x, x), jax.numpy.ones(()))


def test_a_product_at_default_precision_would_be_noticed():
    with pytest.raises(AssertionError):
        lower(lambda x: x @ x, jax.numpy.eye(3))


def test_an_operation_of_the_cpu_would_be_noticed():
    exported = jax.export.export(jax.jit(lambda x: jax.numpy.linalg.qr(x).R), platforms=["cpu"])(np.eye(3))
    assert foreign_calls(exported.mlir_module())

"""XLA compiles each fused kernel by itself, so a first call takes as long as its kernels are many.

Each limit is a little above today's count, with JAX 0.10 and XLA's default code generator.
"""

import dataclasses

import jax
import pytest

import jaxrates as jxr
from experiments.benchmarks.regimes import joint_loss, model
from experiments.catalogue import MODELS, QUESTIONS, Power, Reverting
from jaxrates._numerics.compiling import supported

pytestmark = [pytest.mark.thorough, pytest.mark.optimised]


def kernels(function, model):
    lowered = jax.jit(jax.value_and_grad(function)).lower(model)
    # The count is settled before LLVM runs, so its optimiser may stay off.
    options = supported({"xla_cpu_use_fusion_emitters": True, "xla_llvm_disable_expensive_passes": True})
    return lowered.compile(options).as_text().count(" fusion(")


def test_the_joint_loss_of_moments_and_bonds():
    assert 600 < kernels(joint_loss(), model()) <= 695


@pytest.mark.parametrize(
    ("name", "question", "limit"),
    [
        ("SemiMarkov-Vasicek", "bond_price", 300),
        ("SemiMarkov-Vasicek", "statistics", 300),
        ("SemiMarkov-Diffusion", "bond_price", 305),
        ("RandomizedRegimes", "bond_price", 745),
        ("RandomizedRegimes", "statistics", 410),
    ],
)
def test_a_question_under_regimes(name, question, limit):
    """A count far under its limit means that the limit is stale, or that kernels are no longer counted."""
    assert 0.85 * limit < kernels(lambda model: QUESTIONS[question](model).sum(), MODELS[name]()) <= limit


def test_a_price_under_regimes_of_a_general_diffusion():
    dynamics = jxr.Diffusion(r0=0.03, drift=Reverting([0.3, 0.5], [0.03, 0.06]), volatility=Power([0.1, 0.2], 0.75))
    switching = dataclasses.replace(MODELS["SemiMarkov-Diffusion"](), dynamics=dynamics)
    assert 380 < kernels(lambda model: QUESTIONS["bond_price"](model).sum(), switching) <= 448


def test_regimes_that_share_a_speed_need_one_exponential_and_so_little_memory():
    dynamics = jxr.Vasicek(r0=0.03, speed=0.3, level=[0.025, 0.07], sigma=[0.006, 0.02])
    markov = jxr.SemiMarkov(dynamics=dynamics, duration=jxr.Exponential([6, 2]), transitions=[[0, 1], [1, 0]])
    compiled = jax.jit(lambda model: model.bond_price(list(range(1, 31)))).lower(markov).compile()
    assert compiled.memory_analysis().temp_size_in_bytes < 300_000

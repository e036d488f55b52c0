"""What a device and the CPU both compute, and how closely they must agree."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree

import jaxrates as jxr
from jaxrates._core.threads import cores
from jaxrates._numerics.compiling import compiled

from ..catalogue import MODELS, TIMES

FEW = ("SemiMarkov-CIR", "QuadraticRegimes", "MeanRevertingLognormal", "Diffusion", "GaussianFactors", "CIR")
"""One of each family."""
ALL = ("RandomizedRegimes", "SemiMarkov-Vasicek", "TwoFactorDiffusion", *FEW, "HullWhite", "Vasicek")

ALLOWED = {
    "prices": (1e-8, 1e-4),
    "moments": (1e-8, 1e-3),
    "paths": (1e-5, 1e-3),
    "likelihood": (1e-8, 1e-4),
    "option": (1e-8, 1e-3),
}
"""In 64 bits and in 32, as a share of the largest entry. Draws have 32 bits in both, and devices round them apart."""
GRADIENT_LEEWAY = 20

Answers = dict[tuple[str, str], np.ndarray]


def _paths(model: jxr.AbstractModel) -> jax.Array:
    return model.simulate(jax.random.key(0), paths=32, years=3, dt=0.5).rates


def _likelihood(model: jxr.AbstractModel) -> jax.Array:
    return jxr.LikelihoodLoss(jxr.example_rates().history("10y", start=1999)).log_likelihood(model)


QUESTIONS: dict[str, Callable[[jxr.AbstractModel], jax.Array]] = {
    "prices": lambda model: model.bond_price(TIMES),
    "moments": lambda model: model.rate_moment(TIMES, 2),
    "paths": _paths,
    "likelihood": _likelihood,
    "option": lambda model: model.price(jxr.Swaption(2, 5)),
}


def cases(names: Sequence[str]) -> list[tuple[str, str]]:
    by_family = [(name, question) for name in names for question in ("prices", "moments", "paths")]
    return [*by_family, ("SemiMarkov-CIR", "likelihood"), ("HullWhite", "option")]


def _answer(name: str, question: str, bits: int) -> Answers:
    with jax.enable_x64(bits == 64):
        model = MODELS[name]()
        # A switch is a discrete choice, so paths have no plain derivative in what sets its probability.
        fixed = ("duration", "transitions") if question == "paths" else ()
        theta, build = jxr.unconstrain(
            model, [path for path in jxr.unconstrain(model)[0] if not path.startswith(fixed)]
        )

        def total(theta: Any) -> tuple[jax.Array, jax.Array]:
            found = QUESTIONS[question](build(theta))
            return jnp.sum(found), found

        gradient, value = compiled(jax.grad(total, has_aux=True))(theta)
        slopes = ravel_pytree(jax.device_get(gradient))[0]
    return {(name, question): np.asarray(value, float), (name, f"{question}, gradient"): np.asarray(slopes, float)}


def answers(names: Sequence[str], precisions: Sequence[int]) -> dict[int, Answers]:
    """On this process's device, by number of bits. XLA compiles on several threads at once."""
    found: dict[int, Answers] = {bits: {} for bits in precisions}
    tasks = [(*case, bits) for case in cases(names) for bits in precisions]
    with ThreadPoolExecutor(cores()) as threads:
        for (*_, bits), answer in zip(tasks, threads.map(lambda task: _answer(*task), tasks), strict=True):
            found[bits] |= answer
    return found


def compared(reference: Answers, found: dict[int, Answers]) -> list[dict[str, Any]]:
    rows = []
    for (name, question), truth in reference.items():
        for bits, answer in found.items():
            kind, _, is_gradient = question.partition(", ")
            allowed = ALLOWED[kind][bits == 32] * (GRADIENT_LEEWAY if is_gradient else 1)
            error = float(abs(answer[name, question] - truth).max() / abs(truth).max())
            row = {"model": name, "question": question, "bits": bits, "error": error if np.isfinite(error) else None}
            rows.append(row | {"allowed": allowed, "passed": error <= allowed})
    return rows

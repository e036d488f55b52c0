"""A user's Optax transformation, as the fit loop calls it."""

from typing import Any

import jax
import jax.numpy as jnp
import optax
from jaxtyping import PyTree

from ..._core.arguments import Scalar

Rule = optax.GradientTransformationExtraArgs

_ARGUMENTS = (("value", "grad", "value_fn"), ("obj_fn",), ("grad_fn",), ())
"""Optimizers know the loss and its gradient by several names, and some refuse those that they do not know."""


def adapted(optimizer: Any, theta: PyTree) -> Rule:
    """It takes plain parameters, `value`, `grad` and `value_fn`. One that needs more than the loop has is refused."""
    rule = optimizer.gradient_transformation() if isinstance(optimizer, optax.MultiSteps) else optimizer
    rule, errors = optax.with_extra_args_support(rule), []
    # An optimizer of pairs logs a complaint if it is tried on plain parameters first.
    candidates = [_with_slow_copy(rule), *(_given_only(names, rule) for names in _ARGUMENTS), _with_axes(rule)]
    for candidate in candidates:
        try:
            jax.eval_shape(lambda theta, candidate=candidate: _first_step(candidate, theta), theta)
        except Exception as error:
            errors.append(error)
        else:
            return candidate
    raise TypeError(
        "This optimizer needs more than the loss, its gradient and a dictionary of plain parameters, which are all "
        f"that calibrate has. Write your own loop with unconstrain. It said: {errors[1]}"
    ) from errors[1]


def _first_step(rule: Rule, theta: PyTree) -> PyTree:
    def loss(theta: PyTree) -> Scalar:
        return jnp.stack([(part**2).sum() for part in jax.tree.leaves(theta)]).sum()

    updates = rule.update(theta, rule.init(theta), theta, value=loss(theta), grad=theta, value_fn=loss)[0]
    if jax.tree.map(jnp.shape, updates) != jax.tree.map(jnp.shape, theta):
        raise ValueError("its updates do not have the shape of the parameters.")
    return updates


def _given_only(names: tuple[str, ...], rule: Rule) -> Rule:
    def update(updates: PyTree, state: Any, params: PyTree = None, **extra: Any) -> tuple[PyTree, Any]:
        loss = extra["value_fn"]
        extra |= {"obj_fn": loss, "grad_fn": lambda theta, _: jax.grad(loss)(theta)}
        return rule.update(updates, state, params, **{name: extra[name] for name in names})

    return Rule(rule.init, update)


def _with_axes(rule: Rule) -> Rule:
    """For `sm3`, which takes no parameter that is one number."""

    def update(updates: PyTree, state: Any, params: PyTree = None, **_: Any) -> tuple[PyTree, Any]:
        moves, state = rule.update(jax.tree.map(jnp.atleast_1d, updates), state, jax.tree.map(jnp.atleast_1d, params))
        return jax.tree.map(lambda move, like: move if like.ndim else move[0], moves, updates), state

    return Rule(lambda params: rule.init(jax.tree.map(jnp.atleast_1d, params)), update)


def _with_slow_copy(rule: Rule) -> Rule:
    """For `lookahead`, which moves a fast and a slow copy of the parameters."""

    def init(theta: PyTree) -> Any:
        return rule.init(optax.LookaheadParams(theta, theta)), theta

    def update(updates: PyTree, state: Any, params: PyTree = None, **extra: Any) -> tuple[PyTree, Any]:
        moves: Any
        moves, inner = rule.update(updates, state[0], optax.LookaheadParams(params, state[1]), **extra)
        return moves.fast, (inner, optax.apply_updates(state[1], moves.slow))

    return Rule(init, update)  # pyright: ignore[reportArgumentType]

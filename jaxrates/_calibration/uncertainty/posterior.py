"""A posterior density, for any sampler."""

from collections.abc import Callable, Iterable
from typing import Any

import jax
import jax.numpy as jnp

from ..._core.arguments import Scalar
from ..constraints import Bounds, Builder, Model, Priors, Theta, builder
from ..losses.base import AbstractLoss, as_loss


def log_posterior(
    model: Model,
    loss: Callable[[Any], Any],
    *,
    priors: Priors,
    free: Iterable[str] | None = None,
    bounds: Bounds | None = None,
) -> tuple[Theta, Callable[[Theta], Scalar], Callable[[Theta], Model]]:
    """The log density of the unconstrained parameters, given priors and data.

    **Arguments:**

    - `model`: the start, which also gives the parameters that are not free.
    - `loss`: as for `calibrate`. A `LikelihoodLoss` gives its log-likelihood, and a plain function is taken for a
        negative one. In `BondPriceLoss` and `MomentLoss`, a miss of 5 bp or 5% is one standard error.
    - `priors`: by path, a function from the parameter's value to a log density. A free parameter with none is
        uniform within its bounds.
    - `free`, `bounds`: as for `unconstrain`.

    **Returns:** `(theta, log_density, build)`: a dictionary of starting arrays, their log density up to a constant,
    and the function from them to a model. The density includes the change of variables, and is −inf where the loss
    is NaN.

    **Example:**

    >>> import jax, jaxrates as jxr
    >>> jax.config.update("jax_enable_x64", True)
    >>> start = jxr.Vasicek(r0=0.03, speed=0.1, level=0.05, sigma=0.01)
    >>> loss = jxr.LikelihoodLoss(jxr.example_rates().history("10y"))
    >>> theta, log_density, build = jxr.log_posterior(start, loss, priors={"speed": lambda speed: -speed / 0.2})
    >>> print(sorted(theta), f"{build(theta).speed:.2f}")
    ['level', 'sigma', 'speed'] 0.10
    """
    objective = as_loss(loss)
    build = builder(model, free, bounds, objective._also_free(), priors)
    objective._check(build.model)
    partial = jax.tree_util.Partial
    return build.start(), partial(_log_density, build, objective), partial(Builder.__call__, build)


def _log_density(build: Builder, loss: AbstractLoss, theta: Theta) -> Scalar:
    model = build(theta)
    total = build.log_prior(model) + build.log_jacobian(theta) - loss._precision(model) * loss._evaluate(model)[0]
    return jnp.where(jnp.isnan(total), -jnp.inf, total)

"""Dense linear algebra."""

import jax
import jax.numpy as jnp
from jax import lax
from jax.custom_batching import sequential_vmap
from jaxtyping import Array, Inexact


def apply(matrix: Inexact[Array, "... m n"], vector: Inexact[Array, "... n"]) -> Inexact[Array, "... m"]:
    """At full precision, which accelerators do not use for products by default."""
    return jnp.einsum("...mn,...n->...m", matrix, vector, precision="highest")


def solve(matrix: Inexact[Array, "... n n"], vector: Inexact[Array, "... n"]) -> Inexact[Array, "... n"]:
    """Use this in place of `jnp.linalg.solve`.

    On a CPU, jaxlib 0.10 spreads a batch of factorisations over its thread pool and waits for them in
    that same pool, so two batches at once can hang for good. Here they run one by one, under `vmap` too.
    """
    invert = sequential_vmap(jnp.linalg.inv) if jax.default_backend() == "cpu" else jnp.linalg.inv
    inverse = jnp.vectorize(invert, signature="(n,n)->(n,n)")(lax.stop_gradient(matrix))
    return lax.custom_linear_solve(
        lambda x: apply(matrix, x),
        vector,
        solve=lambda _, b: apply(inverse, b),
        transpose_solve=lambda _, b: apply(inverse.mT, b),
    )

"""Independent rows of work, shared evenly between the devices of a mesh."""

import math
from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.sharding import AxisType, Mesh, PartitionSpec
from jaxtyping import Array, PyTree, UInt32


def require_mesh(mesh: object) -> None:
    if mesh is not None and not (isinstance(mesh, Mesh) and mesh.axis_names):
        raise TypeError(
            f'mesh must be a mesh of devices, such as jax.make_mesh((jax.device_count(),), ("batch",)), not {mesh!r}.'
        )


def local_mesh() -> Mesh | None:
    """Of this host's devices, if it has several."""
    return Mesh(np.array(jax.local_devices()), ("batch",)) if jax.local_device_count() > 1 else None


def in_shards(
    rows: Callable[[PyTree, UInt32[Array, ""], int], PyTree],
    inputs: PyTree,
    count: int,
    mesh: Mesh | None,
    gather: bool = False,
) -> PyTree:
    """`rows(inputs, 0, count)`, where each device makes the rows from its own first, and so many.

    Every device gets all the inputs. The rows stay where they were made, unless `gather` is set or they do
    not divide evenly. Then some rows past `count` are made too, and dropped.
    """
    if mesh is None:
        return rows(inputs, jnp.uint32(0), count)
    if jax.sharding.get_abstract_mesh().empty:
        # Outside their mesh's context, results on explicit axes could not even be indexed.
        mesh = Mesh(mesh.devices, mesh.axis_names, axis_types=(AxisType.Auto,) * len(mesh.axis_names))
    axes, each = mesh.axis_names, math.ceil(count / mesh.size)
    gather |= each * mesh.size > count
    arrays, rest = eqx.partition(inputs, eqx.is_array)

    def on_device(arrays: PyTree) -> PyTree:
        made = rows(eqx.combine(arrays, rest), (each * lax.axis_index(axes)).astype(jnp.uint32), each)
        return jax.tree.map(lambda leaf: lax.all_gather(leaf, axes, tiled=True)[:count], made) if gather else made

    placing = PartitionSpec() if gather else PartitionSpec(axes)
    return jax.shard_map(on_device, mesh=mesh, in_specs=PartitionSpec(), out_specs=placing, check_vma=False)(arrays)

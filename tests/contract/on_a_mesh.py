"""Run as a script: paths, files and fits on a mesh of all devices, against those of one device.

Its arguments are a folder and, to join two processes, a port and this one's number.
"""

import dataclasses
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from jax.sharding import AxisType

import jaxrates as jxr
from experiments.catalogue import MODELS


def close(actual, expected, rtol=1e-12):
    np.testing.assert_allclose(actual, expected, rtol, 1e-15, equal_nan=False)


class Gappy(jxr.AbstractModel):
    """One path has one NaN, and not at its end."""

    r0: jax.Array = jxr.parameter()

    def _sample(self, run, prepared, draws):
        spoilt = (draws.first_path + jnp.arange(draws.paths) == 4321) & (jnp.arange(run.steps + 1)[:, None] == 3)
        return {"rates": jnp.where(spoilt, jnp.nan, self.r0)}


def paths(model, mesh, count):
    options = {"paths": count, "years": 3, "record": model._records, "tenors": ["1y"] * isinstance(model, jxr.Vasicek)}
    alone, shared = (model.simulate(jax.random.key(1), **options, mesh=devices) for devices in (None, mesh))
    for name in (*model._records, *["yields"] * len(options["tenors"])):
        shards = getattr(shared, name).addressable_shards
        assert len(shards) == jax.local_device_count()
        for shard in shards:
            assert len(shard.data) == (count if count % mesh.size else count // mesh.size)
            close(shard.data, np.asarray(getattr(alone, name))[shard.index], 1e-14)


def gradient(model, mesh):
    def slope(mesh):
        def spread(model):
            return model.simulate(jax.random.key(1), paths=64, years=1, mesh=mesh).rates.var()

        return jax.jit(jax.grad(spread))(model).sigma

    close(slope(mesh), slope(None))


def values(model, mesh):
    """A batch of models that is shared between the devices is solved where it lies."""
    sigmas, price = np.linspace(0.005, 0.02, mesh.size), lambda one: one.price(jxr.Swaption(1, 2))
    batch = jax.jit(jax.vmap(lambda sigma: price(dataclasses.replace(model, sigma=sigma))))
    shared = batch(jax.device_put(sigmas, jax.NamedSharding(mesh, jax.P(mesh.axis_names))))
    assert [shard.data.shape for shard in shared.addressable_shards] == [(1,)] * mesh.size
    close(shared[-1], price(dataclasses.replace(model, sigma=sigmas[-1])), 1e-10)


def fits(model, mesh):
    table = jxr.example_rates()
    losses = [jxr.BondPriceLoss(table.curve(year)) for year in (1965, 1993, 2004)]
    options = {"starts": 3, "bounds": {"speed": (0.01, 5), "sigma": (0, 0.05)}}
    alone, shared = (jxr.calibrate_many(model, losses, **options, mesh=devices) for devices in (None, mesh))
    for first, second in zip(alone, shared, strict=True):
        close(second.start_losses, first.start_losses, 1e-9)
        close(jax.tree.leaves(second.model), jax.tree.leaves(first.model), 1e-7)


def files(model, mesh, folder):
    written = jxr.write_scenarios(folder / "set.parquet", model, paths=101, years=1, block=40, mesh=mesh)
    whole = model.simulate(jax.random.key(0), paths=101, years=1).to_pandas()
    first, last = [(1, 50), (51, 101)][jax.process_index()] if jax.process_count() > 1 else (1, 101)
    expected = whole[whole.scenario.between(first, last)].reset_index(drop=True)
    pd.testing.assert_frame_equal(pd.read_parquet(written), expected, rtol=1e-14)


def main(folder, port=None, number=None):
    jax.config.update("jax_enable_x64", True)
    if port:
        address = f"127.0.0.1:{port}"
        jax.distributed.initialize(address, 2, int(number), coordinator_bind_address=address)
    mesh, model = jax.make_mesh((jax.device_count(),), ("batch",)), MODELS["Vasicek"]()
    assert mesh.size == (4 if port else 8)
    paths(model, mesh, 64)
    files(model, mesh, Path(folder))
    fits(model, mesh)
    if port:
        with pytest.raises(ValueError, match="Leave out part"):
            jxr.write_scenarios(Path(folder) / "other.csv", model, paths=4, years=1, mesh=mesh, part=(1, 2))
    else:
        square = jax.make_mesh((2, 4), ("rows", "columns"), (AxisType.Auto,) * 2)
        paths(MODELS["SemiMarkov-Vasicek"](), square, 37)
        gradient(model, mesh)
        values(model, square)
        assert model.simulate(jax.random.key(1), paths=64, years=1, mesh=mesh).rates[5, 0] == model.r0
        with pytest.raises(ValueError, match="not finite"):
            Gappy(r0=0.03).simulate(jax.random.key(1), paths=8000, years=1, mesh=mesh)
        with jax.set_mesh(mesh):
            paths(model, mesh, 64)


if __name__ == "__main__":
    main(*sys.argv[1:])

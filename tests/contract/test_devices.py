import os
import socket
import subprocess
import sys
from pathlib import Path

import jax
import pytest

import jaxrates as jxr
from experiments.catalogue import MODELS
from tests.contract.on_a_mesh import Gappy
from tests.helpers import KEY, thorough, vasicek


def run_together(devices, *argument_lists):
    # No proxy may stand between the two processes.
    environment = {name: value for name, value in os.environ.items() if not name.lower().endswith("_proxy")}
    environment |= {"JAX_NUM_CPU_DEVICES": str(devices), "JAX_PLATFORMS": "cpu"}
    options = {"cwd": Path(__file__).parents[2], "env": environment, "stderr": subprocess.PIPE, "text": True}
    command = [sys.executable, "-m", "tests.contract.on_a_mesh"]
    processes = [subprocess.Popen([*command, *map(str, arguments)], **options) for arguments in argument_lists]
    try:
        for process in processes:
            errors = process.communicate(timeout=300)[1]
            assert process.returncode == 0, errors
    finally:
        for process in processes:
            process.kill()


@thorough
def test_eight_devices_give_the_paths_and_the_fits_of_one(tmp_path):
    run_together(8, [tmp_path])
    assert sorted(os.listdir(tmp_path)) == ["set.parquet", "set.parquet.json"]


@thorough
def test_two_processes_do_too_and_each_writes_its_part(tmp_path):
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        port = free.getsockname()[1]
    run_together(2, [tmp_path, port, 0], [tmp_path, port, 1])
    assert sorted(file.name for file in tmp_path.glob("*.parquet")) == [f"set.part-{n}-of-2.parquet" for n in (1, 2)]


def test_a_nan_anywhere_in_the_paths_asked_for_raises():
    assert Gappy(r0=0.03).simulate(KEY, paths=4321, years=1).rates.max() == 0.03
    with pytest.raises(ValueError, match="not finite"):
        Gappy(r0=0.03).simulate(KEY, paths=4322, years=1)


def test_a_mesh_must_be_one():
    with pytest.raises(TypeError, match="jax.make_mesh"):
        vasicek().simulate(KEY, paths=1, years=1, mesh=jax.devices())
    with pytest.raises(TypeError, match="jax.make_mesh"):
        jxr.calibrate(vasicek(), lambda model: model.level**2, mesh=8)


@pytest.mark.parametrize("name", ["Vasicek", "Diffusion"])
def test_a_gradient_through_long_paths_needs_little_memory_beyond_them(name):
    paths, steps = 4096, 12_000

    def spread(model):
        return (model.simulate(KEY, paths=paths, years=steps / 12).rates ** 2).mean()

    compiled = jax.jit(jax.grad(spread)).lower(MODELS[name]()).compile()
    assert compiled.memory_analysis().temp_size_in_bytes < 2.5 * 8 * paths * steps


@thorough
def test_nor_does_a_gradient_through_many_solves_keep_them_all():
    slopes = jax.jit(jax.grad(lambda model: model.long_term_variance(10)))
    assert slopes.lower(MODELS["RandomizedRegimes"]()).compile().memory_analysis().temp_size_in_bytes < 5e8

"""A later process takes traced programs from the cache, unless anything that they depend on may have changed."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import jaxrates as jxr
from tests.helpers import KEY, close, vasicek

SCRIPT = """
import json, sys, jax, numpy as np
jax.config.update("jax_enable_x64", True)
import jaxrates as jxr
from jaxrates._engines.affine import ClosedForms
from jaxrates._engines.system import Sampler

traced = []
def noting(function):
    return lambda *arguments: traced.append(function.__name__) or function(*arguments)
ClosedForms.log_discount, Sampler.sample = noting(ClosedForms.log_discount), noting(Sampler.sample)

jxr.use_cache("compiled")
model = jxr.Vasicek(r0=0.03, speed=0.15, level=0.05, sigma=float(sys.argv[1]))
price = model.bond_price(10)
paths = model.simulate(jax.random.key(0), paths=3, years=1, record=["discount"])
found = {"price": float(price), "paths": np.asarray(paths.discount).tolist(), "traced": sorted(set(traced))}

def drift(t):
    return float(sys.argv[1]) + 0 * t
found["own"] = float(jxr.HullWhite(r0=0, drift=drift, speed=0, sigma=0).rate_moment(2))
with jax.enable_x64(False):
    found["type"] = str(model.bond_price(10).dtype)
print(json.dumps(found | {"committed": price.committed}))
"""


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("traces")

    def run(sigma, **variables):
        environment = (
            os.environ | {"JAX_COMPILATION_CACHE_DIR": "", "JAX_DISABLE_MOST_OPTIMIZATIONS": "False"} | variables
        )
        command = [sys.executable, "-c", SCRIPT, str(sigma)]
        return json.loads(subprocess.check_output(command, cwd=folder, env=environment))

    assert run(0.01, PYTHONHASHSEED="1")["traced"] == ["log_discount", "sample"]
    return run


@pytest.mark.newest
def test_a_later_process_traces_only_the_users_own_code(run):
    found, model = run(0.02, PYTHONHASHSEED="2"), vasicek()
    assert (found["traced"], found["type"], found["committed"]) == ([], "float32", False)
    close(found["price"], model.bond_price(10), 1e-15)
    close(found["paths"], model.simulate(KEY, paths=3, years=1, record=["discount"]).discount, 1e-9)
    close(found["own"], 2 * 0.02)


def test_a_change_to_the_librarys_source_is_noticed_by_its_text(run, tmp_path):
    shutil.copytree(Path(jxr.__file__).parent, tmp_path / "jaxrates", ignore=shutil.ignore_patterns("affine.*.pyc"))
    before = (file := tmp_path / "jaxrates/_engines/affine.py").stat()
    file.write_text(file.read_text("utf-8").replace("found = -self._exact", "found = +self._exact"), "utf-8")
    os.utime(file, ns=(before.st_atime_ns, before.st_mtime_ns))
    price = vasicek(sigma=0.01).bond_price(10)
    close(run(0.01, PYTHONPATH=str(tmp_path))["price"], 1 / price)

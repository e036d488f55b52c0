"""Each command is a new process, as the cache is there for those."""

import json
import os
import subprocess
import sys

import pytest

import jaxrates as jxr
from tests.helpers import close, vasicek

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the user's cache folder is moved as on Linux")


@pytest.fixture
def price(tmp_path):
    def price(*flags, model=None, small_files=False, **variables):
        jxr.save(tmp_path / "model.json", model or vasicek())
        environment = os.environ | {"XDG_CACHE_HOME": str(tmp_path), "JAX_COMPILATION_CACHE_DIR": ""} | variables
        command = [sys.executable, "-m", "jaxrates", "price", "model.json", "--json", *flags]
        # The limit is one block, of 512 bytes.
        command = ["sh", "-c", 'ulimit -f 1 && exec "$@"', "sh", *command] if small_files else command
        done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
        assert (done.returncode, done.stderr) == (0, "Pricing...\n")
        return done.stdout

    return price


def check(printed):
    found = json.loads(printed)
    close(found["bond_price"], vasicek().bond_price(found["maturity"]))


def test_new_values_use_the_cache_and_damage_is_mended(price, tmp_path):
    def entries():
        return {
            file: (file.stat().st_mtime_ns, file.read_bytes()) for file in tmp_path.glob("jaxrates/compiled/*-cache")
        }

    first, made = price(), entries()
    assert len(made) > 2 and price(model=vasicek(speed=1, sigma=0.03)) != first and entries() == made
    cut, changed, *sound = made
    cut.write_bytes(made[cut][1][:100])
    changed.write_bytes(made[changed][1][::-1])
    assert price() == first
    after = entries()
    assert after.keys() == made.keys() and all(after[file] == made[file] for file in sound)
    assert len(after[cut][1]) > 100 and after[changed][1] != made[changed][1][::-1]


def test_the_cache_can_be_turned_off(price, tmp_path):
    assert price("--no-cache") == price(JAXRATES_NO_CACHE="1") and not (tmp_path / "jaxrates").exists()


def test_a_cache_that_cannot_be_written_does_no_harm(price, tmp_path):
    # No permission stops the administrator, but a file in the folder's place stops everyone.
    (tmp_path / "jaxrates").write_text("in the way")
    check(price())


def test_writes_that_fail_half_way_leave_nothing(price, tmp_path):
    check(price(small_files=True, PYTHONDONTWRITEBYTECODE="1"))
    assert not list((tmp_path / "jaxrates/compiled").iterdir())


def test_the_help_loads_neither_jax_nor_numpy():
    script = "import sys; from jaxrates._cli.app import main; main(['--version']); main(['fit', '--help']);"
    output = subprocess.check_output([sys.executable, "-c", script + "print({'jax', 'numpy'} & set(sys.modules))"])
    assert output.decode().startswith(jxr.__version__) and b"--no-cache" in output and output.endswith(b"set()\n")

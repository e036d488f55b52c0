import gc
import json
import runpy
import shlex
import sys
import warnings
from pathlib import Path

import jax
import pytest

import jaxrates as jxr

from .models import MODELS
from .pins import treasury_frame


@pytest.fixture(autouse=True)
def as_a_script(tmp_path, monkeypatch):
    """Each program runs in an empty folder, and a warning that a later release adds does not stop it."""
    monkeypatch.chdir(tmp_path)
    # Compiled code stays loaded, and would grow to 5 GB. Each kernel takes a few mappings.
    maps = Path("/proc/self/maps")
    if maps.exists() and maps.read_bytes().count(b"\n") > 7000:
        jax.clear_caches()
        gc.collect()
    with warnings.catch_warnings():
        for category in (UserWarning, RuntimeWarning, DeprecationWarning):
            warnings.simplefilter("default", category)
        yield


@pytest.fixture
def command(monkeypatch, capsys):
    """Runs `python -m jaxrates` in this process, beside `rates.csv` and `vasicek.json`, and returns what it printed."""
    treasury_frame().to_csv("rates.csv")
    jxr.save("vasicek.json", MODELS["vasicek"]())
    if not jax.config.jax_compilation_cache_dir:
        # The command would otherwise point this whole process at the user's cache.
        monkeypatch.setenv("JAXRATES_NO_CACHE", "1")

    def run(line, status=0):
        monkeypatch.setattr(sys, "argv", ["jaxrates", *shlex.split(line)])
        capsys.readouterr()
        try:
            runpy.run_module("jaxrates", run_name="__main__")
            code = 0
        except SystemExit as stop:
            code = stop.code or 0
        output, errors = capsys.readouterr()
        assert code == status, errors
        if status:
            assert not output
            return errors
        return json.loads(output) if "--json" in sys.argv else output

    return run

import ctypes
import gc
import os
import time
from importlib.metadata import version
from pathlib import Path

import jax
import psutil
import pytest
from hypothesis import HealthCheck, settings

OLDER_XLA = version("jaxlib").startswith("0.10.")
CROWDED = 2.3e9
"""The bytes of a worker that leave room, within 4 GB, for the largest compilation."""

jax.config.update("jax_enable_x64", True)
gc.set_threshold(100_000)

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=40, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def room_for_compiled_code():
    """Compiled code stays loaded, each kernel in a few mappings, and so do the traces that it was made from."""
    maps = Path("/proc/self/maps")
    if maps.exists() and (maps.read_bytes().count(b"\n") > 14_000 or psutil.Process().memory_info().rss > CROWDED):
        jax.clear_caches()
        gc.collect()
        # glibc keeps what each of XLA's threads has freed.
        getattr(ctypes.CDLL(None), "malloc_trim", int)(0)


@pytest.fixture(autouse=True)
def optimiser(request):
    """Most tests spend their time compiling. Newer versions of XLA save little of it this way, and then run slowly."""
    is_marked = any(map(request.node.get_closest_marker, ("optimised", "contract", "thorough")))
    wanted = request.config.getoption("--optimised") or is_marked or not OLDER_XLA
    jax.config.update("jax_disable_most_optimizations", not wanted)
    os.environ["JAX_DISABLE_MOST_OPTIMIZATIONS"] = str(not wanted)


def pytest_addoption(parser):
    parser.addoption("--thorough", action="store_true", help="also run the cross-checks that compile for longest")
    parser.addoption("--exhaustive", action="store_true", help="compile every transformation of every question")
    parser.addoption("--optimised", action="store_true", help="leave XLA's optimiser on, as users do")
    parser.addoption("--until", type=float, help="skip what is left of the contract at this time, in Unix seconds")


def pytest_runtest_setup(item):
    until = item.config.getoption("--until")
    if until and item.get_closest_marker("contract") and time.time() > until:
        pytest.skip("NOT CHECKED: this machine ran out of time for the contract.")


def is_for_each_model(item):
    return item.get_closest_marker("contract") and hasattr(item, "callspec")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    for item in items:
        if item.path.name.startswith("test_slow_"):
            item.add_marker("thorough")
    # A worker takes neighbouring tests, and those of one model share compiled code and answers.
    items.sort(key=lambda item: item.callspec.params.get("name", "") if is_for_each_model(item) else "")
    if not config.getoption("--thorough"):
        config.hook.pytest_deselected(items=[item for item in items if item.get_closest_marker("thorough")])
        items[:] = [item for item in items if not item.get_closest_marker("thorough")]


def pytest_configure(config):
    config.addinivalue_line("markers", "thorough: runs only with --thorough")
    config.addinivalue_line("markers", "contract: what every model promises, compiled with XLA's optimiser")
    config.addinivalue_line("markers", "optimised: spends its time running, so XLA's optimiser stays on")
    flags = ["--xla_cpu_parallel_codegen_split_count=1"]
    # XLA's older code generator takes under half the time of its default one. Flags in the environment win.
    flags += ["--xla_cpu_use_fusion_emitters=false"] * OLDER_XLA
    given = os.environ.get("XLA_FLAGS", "")
    os.environ["XLA_FLAGS"] = " ".join([given, *(flag for flag in flags if flag.split("=")[0] not in given)]).strip()
    # Workers start after this, and their idle BLAS threads would spin on each other's cores.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # XLA's own threads would wait on each other too.
    os.environ.setdefault("PJRT_NPROC", "1")
    if cache := getattr(config, "cache", None):
        # Commands that the tests start then leave the user's own cache alone.
        folder = os.environ["JAX_COMPILATION_CACHE_DIR"] = str(cache.mkdir("compiled"))
        jax.config.update("jax_compilation_cache_dir", folder)
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)

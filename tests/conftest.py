import ctypes
import gc
import os
from importlib.metadata import version
from pathlib import Path

import jax
import psutil
import pytest
from hypothesis import HealthCheck, settings

OLDER_XLA = version("jaxlib").startswith("0.10.")
CROWDED = 2.3e9
"""The bytes of a worker that leave room, within 4 GB, for the largest compilation."""
MAPPINGS = 28_000
"""Linux allows a process 65,530. Unloading sooner would trace and compile again what neighbouring tests share."""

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
    if maps.exists() and (maps.read_bytes().count(b"\n") > MAPPINGS or psutil.Process().memory_info().rss > CROWDED):
        jax.clear_caches()
        gc.collect()
        # glibc keeps what each of XLA's threads has freed.
        getattr(ctypes.CDLL(None), "malloc_trim", int)(0)


@pytest.fixture(autouse=True)
def optimiser(request):
    """Most tests spend their time compiling. Newer versions of XLA save little of it this way, and then run slowly."""
    wanted = request.config.getoption("--as-users") or request.node.get_closest_marker("optimised") or not OLDER_XLA
    jax.config.update("jax_disable_most_optimizations", not wanted)
    os.environ["JAX_DISABLE_MOST_OPTIMIZATIONS"] = str(not wanted)


def pytest_addoption(parser):
    parser.addoption("--thorough", action="store_true", help="also run the cross-checks that compile for longest")
    parser.addoption("--as-users", action="store_true", help="leave XLA's optimiser, options and threads as they are")


def place(item):
    """Whole pages and scripts take longest, so they start first, and short tests fill the end.

    A worker takes neighbouring tests, and those of one model in the contract share compiled code and answers.
    """
    if item.get_closest_marker("contract") and hasattr(item, "callspec"):
        return 1, item.callspec.params.get("name", "")
    return 0 if item.path.name in ("test_manual.py", "test_docstrings.py", "test_experiments.py") else 2, ""


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    for item in items:
        if item.path.name.startswith("test_slow_"):
            item.add_marker("thorough")
    items.sort(key=place)
    if not config.getoption("--thorough"):
        config.hook.pytest_deselected(items=[item for item in items if item.get_closest_marker("thorough")])
        items[:] = [item for item in items if not item.get_closest_marker("thorough")]


def pytest_configure(config):
    config.addinivalue_line("markers", "thorough: runs only with --thorough")
    config.addinivalue_line("markers", "contract: what every model promises")
    config.addinivalue_line("markers", "optimised: spends its time running, so XLA's optimiser stays on")
    config.addinivalue_line("markers", "newest: CI runs it again on the newest JAX, with --as-users")
    if cache := getattr(config, "cache", None):
        # Commands that the tests start share this cache, and leave the user's own alone.
        folder = os.environ["JAX_COMPILATION_CACHE_DIR"] = str(cache.mkdir("compiled"))
        least = os.environ["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0.1"
        jax.config.update("jax_compilation_cache_dir", folder)
        jax.config.update("jax_persistent_cache_min_compile_time_secs", float(least))
    if config.getoption("--as-users"):
        return
    flags = ["--xla_cpu_parallel_codegen_split_count=1"]
    # XLA's older code generator takes under half the time of its default one. Flags in the environment win.
    flags += ["--xla_cpu_use_fusion_emitters=false"] * OLDER_XLA
    given = os.environ.get("XLA_FLAGS", "")
    os.environ["XLA_FLAGS"] = " ".join([given, *(flag for flag in flags if flag.split("=")[0] not in given)]).strip()
    # Workers start after this, and their idle BLAS threads would spin on each other's cores.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # XLA's own threads would wait on each other too.
    os.environ.setdefault("PJRT_NPROC", "1")

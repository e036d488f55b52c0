"""What only a whole process shows: its end, its settings, and the cache that it leaves."""

import os
import subprocess
import sys
import threading

import pytest

import jaxrates as jxr
from jaxrates._core.threads import overlapped

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="they set modes as on Linux")

AT_EXIT = """
import atexit, jax, jaxrates as jxr
jax.config.update("jax_enable_x64", True)
print(jxr.use_cache("compiled").name)
model = jxr.Vasicek(r0=0.03, speed=0.1, level=0.05, sigma=0.01)

@atexit.register
def last():
    print(len(jxr.read_scenarios(jxr.write_scenarios("set.csv", model, paths=9000, years=1, block=5000)).rates))
    print(round(float(jxr.calibrate(model, lambda m: (m.level - 0.04) ** 2, free=["level"], starts=2).model.level), 4))
"""


def test_calls_work_after_the_main_thread_has_ended_and_leave_their_code(tmp_path):
    environment = os.environ | {"JAX_COMPILATION_CACHE_DIR": ""}
    done = subprocess.run(
        [sys.executable, "-c", AT_EXIT], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert (done.stdout.split(), done.stderr) == (["compiled", "9000", "0.04"], "")
    assert list(tmp_path.glob("compiled/*-cache")) and (tmp_path / "compiled").stat().st_mode & 0o777 == 0o700


@pytest.mark.parametrize("mode", [0o777, 0o770, 0o1777])
def test_a_cache_that_others_can_write_to_is_not_used(mode, tmp_path):
    tmp_path.chmod(mode)
    with pytest.warns(UserWarning, match="others can write"):
        assert jxr.use_cache(tmp_path) is None


LEFT_ALONE = """
import gc, jax
jax.config.update("jax_enable_x64", True)
traces, options, thresholds = [], dict(jax.config.values), gc.get_threshold()
own = jax.jit(lambda x: traces.append(gc.get_threshold()) or x)
import jaxrates as jxr
model = jxr.Diffusion(r0=0.03, drift=lambda t, r: traces.append(gc.get_threshold()) or 0.0, volatility=0.01)
own(1.0)
model.simulate(jax.random.key(0), paths=2, years=1)
count = len(traces)
own(1.0)
print(len(traces) == count > 1, set(traces) == {thresholds}, options.items() <= jax.config.values.items())
"""


def test_the_users_compiled_code_collector_and_options_are_left_alone():
    assert subprocess.check_output([sys.executable, "-c", LEFT_ALONE], text=True).split() == ["True"] * 3


def test_a_block_is_written_while_the_next_is_made_and_a_failure_is_raised():
    made, written = threading.Event(), []

    def blocks():
        yield 1
        made.set()
        yield from (2, 0, 4)

    with pytest.raises(ZeroDivisionError):
        overlapped(lambda block: made.wait(60) and written.append(2 / block), blocks())
    assert written == [2, 1]

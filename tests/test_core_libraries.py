"""A machine with an accelerator often has JAX, Equinox, Optax, jaxtyping, NumPy and SciPy, and can install no more."""

import json
import os
import re
import subprocess
import sys
from importlib import metadata

import numpy as np
import pytest

from experiments.accelerator import __main__ as accelerator
from experiments.accelerator import checks
from manual.examples import ROOT

HIDING = """
import sys

class Hiding:
    def find_spec(self, name, path=None, target=None):
        if name in {hidden!r}:
            raise ModuleNotFoundError(f"No module named {{name!r}}", name=name)

sys.meta_path.insert(0, Hiding())
"""


def canonical(name):
    return re.match(r"[\w.-]+", name)[0].lower().replace("_", "-")


def with_requirements(*names):
    wanted = [line for name in names for line in metadata.requires(name) or () if ";" not in line]
    return {*map(canonical, names), *(with_requirements(*map(canonical, wanted)) if wanted else ())}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """Python, and any process that it starts, with every other installed library hidden."""
    kept = with_requirements("jax", "equinox", "optax", "jaxtyping", "numpy", "scipy") | {"jaxrates"}
    installed = metadata.packages_distributions()
    hidden = {module for module, homes in installed.items() if not kept & set(map(canonical, homes))}
    assert {"platformdirs", "psutil", "pyarrow", "pandas", "matplotlib", "flatbuffers", "cyclopts", "rich"} <= hidden
    folder = tmp_path_factory.mktemp("core")
    (folder / "sitecustomize.py").write_text(HIDING.format(hidden=hidden))
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(folder), str(ROOT)])}
    return lambda *arguments: subprocess.run(
        [sys.executable, *map(str, arguments)], cwd=folder, env=environment, capture_output=True, text=True
    )


SCRIPT = """
import jax
from jaxrates import *

jax.config.update("jax_enable_x64", True)
use_cache("compiled")
table = example_rates()
fit = calibrate(Vasicek(r0=0.03, speed=0.1, level=0.05, sigma=0.01), MomentLoss(table.history("10y")))
save("model.json", fit.model)
paths = load("model.json").simulate(jax.random.key(0), paths=100, years=1)
print(f"{fit.model.level:.4f}", paths.rates.shape, "Converged" in str(fit))
print(check_limits(paths, [Limit("percentile", years=1, percent=50, upper=0.2)]).passed)
for use in (
    lambda: read_rates("rates.csv"),
    lambda: plot_fan(None, paths),
    lambda: write_scenarios("set.csv", fit.model, paths=1, years=1),
    table.to_pandas,
):
    try:
        use()
    except ModuleNotFoundError as error:
        print(error)
"""


def test_models_fits_and_paths_work_and_the_rest_names_its_library(run):
    done = run("-c", SCRIPT)
    assert done.stderr == ""
    fitted, passed, *refusals = done.stdout.splitlines()
    assert (fitted, passed) == ("0.0582 (100, 13) True", "True")
    assert refusals[1] == "jaxrates.plot_fan needs matplotlib, which is not installed. Run pip install matplotlib."
    for refusal, library in zip(refusals, ("pyarrow", "matplotlib", "pyarrow", "pandas"), strict=True):
        assert library in refusal


def test_the_command_line_names_its_library_in_one_line(run):
    done = run("-m", "jaxrates", "demo")
    assert (done.returncode, done.stderr.count("\n")) == (2, 1) and "pip install cyclopts" in done.stderr


@pytest.mark.thorough
def test_the_experiment_for_accelerators_passes_on_a_cpu(run, tmp_path):
    done = run("-m", "experiments.accelerator", "--json", tmp_path / "report.json")
    assert done.returncode == 0 and "All passed" in done.stdout, done.stdout + done.stderr
    report = json.loads((tmp_path / "report.json").read_text())
    assert len(report["checks"]) == 2 * len(checks.cases(checks.FEW)) and len(report["timings"]) == len(checks.FEW) + 2
    assert all(0 < row["error"] < row["allowed"] for row in report["checks"])
    assert all(row["seconds"] > 0 and row["peak_bytes"] > 1e8 for row in report["timings"])


@pytest.mark.parametrize(("factor", "status"), [(1 + 1e-12, 0), (1 + 1e-6, 1), (np.nan, 1)])
def test_it_fails_for_a_device_that_disagrees(factor, status, monkeypatch, capsys, tmp_path):
    class Faked:
        def __init__(self, work, *arguments, on_cpu=False, **_):
            self.work, self.arguments, self.on_cpu = work, arguments, on_cpu

        def result(self):
            if self.work is accelerator.device:
                return "gpu", "A card"
            if self.work is checks.answers:
                prices = np.array([0.9, 0.6]) * (1 if self.on_cpu else factor)
                return {
                    bits: {("CIR", "prices"): prices, ("CIR", "prices, gradient"): prices} for bits in self.arguments[1]
                }
            times = {"first_call_seconds": 9.0, "seconds": 2.0, "peak_bytes": 1e9, "passed": True}
            return [{"work": self.work.__name__, "count": self.arguments[-1], **times}]

    monkeypatch.setattr(accelerator, "Process", Faked)
    assert accelerator.main(["--json", str(tmp_path / "report.json")]) == status
    text = capsys.readouterr().out
    assert ("FAIL" in text) == bool(status) != json.loads((tmp_path / "report.json").read_text())["passed"]
    assert re.search(r"4,096 joint_fits +9.0 +2 +1.00 +32 +16.0", text)

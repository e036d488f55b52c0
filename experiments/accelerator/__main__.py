"""Check that JAX's device agrees with the CPU, and time both. The status is 1 if it does not.

It needs only JAX, Equinox, Optax, jaxtyping, NumPy and SciPy. On a CPU alone it takes smaller batches and fewer models,
and compares 32 bits with 64. With --models CIR,Diffusion it checks those, and compares both precisions there too.
"""

import json
import sys
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jax

from ..common import options, table
from . import checks, timings
from .processes import Process, device

ON_A_DEVICE, ON_ITS_HOST, ON_A_CPU = (10**6, 4096, 1024), (10**6, 256, 256), (20_000, 4, 32)
"""The numbers of paths, of joint fits and of likelihood fits."""


def measured(names: Sequence[str], sizes: Sequence[int], on_cpu: bool, bits: int) -> list[dict[str, Any]]:
    """One at a time, each in a new process, so that it has its own first call and its own peak of memory."""
    works = (timings.paths, names, sizes[0]), (timings.joint_fits, sizes[1]), (timings.likelihood_fits, sizes[2])
    return [row for work in works for row in Process(*work, on_cpu=on_cpu, bits=bits).result()]


def show(report: dict[str, Any]) -> None:
    def cell(row: dict[str, Any]) -> str:
        error = "not finite" if row["error"] is None else f"{row['error']:.0e}"
        return f"{error} ({row['allowed']:.0e}){'' if row['passed'] else ' FAIL'}"

    cells: dict[tuple[str, str], list[str]] = {}
    for row in sorted(report["checks"], key=lambda row: "gradient" in row["question"]):
        cells.setdefault((row["model"], row["question"].partition(",")[0]), []).append(cell(row))
    precisions = dict.fromkeys(row["bits"] for row in report["checks"])
    table(
        "The difference from the CPU in 64 bits, as a share of the largest entry, and what is allowed",
        ["", "", *(f"{kind}, {bits} bits" for kind in ("value", "gradient") for bits in precisions)],
        [[*case, *found] for case, found in cells.items()],
    )
    rows = []
    for row in report["timings"]:
        peak = "unknown" if row["peak_bytes"] is None else f"{row['peak_bytes'] / 1e9:.2f}"
        rows.append(
            [f"{row['count']:,} {row['work']}", f"{row['first_call_seconds']:.1f}", f"{row['seconds']:.3g}", peak]
        )
        if host := row.get("cpu"):
            seconds = host["seconds"] * row["count"] / host["count"]
            rows[-1] += [f"{seconds:.3g}", f"{seconds / row['seconds']:.1f}"]
        rows[-1][0] += "" if row["passed"] else " FAIL"
    header = ["", "first call, s", "once compiled, s", "peak GB so far", "the host's CPU, s", "times as fast"]
    table(
        "Times. Those of the host's fits are scaled up from a smaller batch" if len(rows[0]) > 4 else "Times",
        header[: len(rows[0])],
        rows,
    )


def main(arguments: Sequence[str] | None = None) -> int:
    chosen, began = options(__doc__, arguments, json=None, models=None), time.perf_counter()
    platform, kind = Process(device).result()
    print(f"JAX {jax.__version__} on {kind}", flush=True)
    is_cpu, precisions = platform == "cpu", [32] if chosen.single or platform == "tpu" else [64, 32]
    is_brief = is_cpu and not chosen.models
    names = chosen.models.split(",") if chosen.models else checks.FEW if is_cpu else checks.ALL
    if unknown := set(names) - set(checks.ALL):
        raise SystemExit(f"--models takes some of {','.join(checks.ALL)}, not {unknown.pop()}.")

    # The checks are all compilation, which is quicker without XLA's optimiser.
    reference = Process(checks.answers, names, [64], on_cpu=True, optimised=False)
    found = Process(checks.answers, names, [32] if is_brief else precisions, optimised=not is_brief).result()
    rows = checks.compared(reference.result()[64], found)
    times = measured(names, ON_A_CPU if is_cpu or chosen.quick else ON_A_DEVICE, False, precisions[0])
    if not is_cpu:
        host = measured(names, ON_A_CPU if chosen.quick else ON_ITS_HOST, True, precisions[0])
        times = [row | {"cpu": other} for row, other in zip(times, host, strict=True)]

    failures = sum(not row["passed"] for row in (*rows, *times))
    report = {"device": kind, "platform": platform, "jax": jax.__version__, "passed": not failures}
    report |= {"checks": rows, "timings": times, "seconds": time.perf_counter() - began}
    show(report)
    verdict = f"{failures} FAILED" if failures else "All passed"
    print(f"\n{verdict}, of {len(rows)} comparisons and {len(times)} timed runs, in {report['seconds']:.0f} seconds.")
    if chosen.json:
        Path(chosen.json).write_text(json.dumps(report, indent=2), encoding="utf-8")
    return int(bool(failures))


if __name__ == "__main__":
    sys.exit(main())

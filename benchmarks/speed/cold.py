"""How long the demo takes to track its first reports when no kernel is in the cache."""

import os
import re
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.speed.timing import verdict
from benchmarks.tables import table

_ROUNDS = 3
_DEMO = [sys.executable, "-P", "-m", "service", "demo", "--duration", "0.1", "--map-port", "0"]
_TRACKED = re.compile(r"positions from \d+ reports")


def _children_cpu_s() -> float:
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])


def _start(checkout: Path) -> tuple[float, float]:
    """Seconds on the clock until the demo's first line of results, and CPU seconds of all its processes."""
    with tempfile.TemporaryDirectory(prefix="rxtrack-") as cache:
        environment = os.environ | {"NUMBA_CACHE_DIR": cache, "PYTHONPATH": str(checkout.resolve())}
        started_s, cpu_s = time.perf_counter(), _children_cpu_s()
        with subprocess.Popen(
            _DEMO, env=environment, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True
        ) as demo:
            lines = [(time.perf_counter() - started_s, line) for line in demo.stderr]
    tracked_s = [at_s for at_s, line in lines if _TRACKED.search(line)]
    if demo.returncode or not tracked_s:
        raise SystemExit(f"the demo in {checkout} failed:\n{''.join(line for _, line in lines)}")
    return tracked_s[0], _children_cpu_s() - cpu_s


def run(against: Path | None = None) -> str:
    """Medians of runs in which this checkout takes turns with the other."""
    if against and not (against / "service" / "__main__.py").is_file():
        raise SystemExit(f"{against} is no checkout of rxtrack")
    checkouts = [Path(__file__).parents[2], *([against] if against else [])]
    own, *other = np.median([[_start(each) for each in checkouts] for _ in range(_ROUNDS)], axis=0).tolist()
    rows = [["this checkout", *own, "", ""]]
    if other:
        ratio = own[0] / other[0][0]
        rows = [
            [f"`{against}`", *other[0], "", ""],
            ["this checkout", *own, f"{ratio:.2f} times the row above", verdict(ratio, most=0.5)],
        ]
    return table("Cold start", ["`demo`", "seconds on the clock", "CPU seconds", "ratio", "target"], rows)

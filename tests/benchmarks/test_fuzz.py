"""A short run of the fuzzer. It needs a process of its own to compile with bounds checks."""

import re
import subprocess
import sys

from benchmarks.fuzz.families import FAMILIES


def test_the_scanner_agrees_with_the_definition_and_stays_in_bounds(pytestconfig):
    command = [sys.executable, "-m", "benchmarks.fuzz", "--payloads", "30000", "--seed", "1"]
    done = subprocess.run(command, cwd=pytestconfig.rootpath, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    *families, overall = map(int, re.findall(r"(\d+)%", done.stdout))
    assert len(families) == len(FAMILIES)
    assert min(families) >= 5
    assert overall >= 40

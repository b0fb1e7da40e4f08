"""The kernels' compiler against plain Python, and its second process."""

import os
import subprocess
import sys
from typing import NamedTuple

import numpy as np
import pytest

from tracking_core.kernels.jit import kernel


class Inner(NamedTuple):
    flag: bool
    cube: np.ndarray
    gain: np.float32


class Outer(NamedTuple):
    first: Inner
    second: Inner
    out: np.ndarray


def shuffle(given, i, j):
    first, second, out = given
    part = first if first.flag else second
    plane = part.cube[i]
    out[j, 0], out[j, -1] = part.gain * part.cube[i, j, -2], plane[j][i]
    out[0, 1] = plane.size + len(part.cube[i, j]) + plane[:, 1][j]


@pytest.mark.parametrize(("flag", "i", "j"), [(True, 1, 2), (False, -1, -3), (False, 0, 1)])
def test_fields_elements_and_views_are_those_of_python(flag, i, j):
    cubes = np.random.default_rng(0).integers(99, size=(2, 3, 4, 5))
    parts = Inner(flag, cubes[0], np.float32(2)), Inner(True, cubes[1], np.float32(3))
    compiled, plain = (Outer(*parts, np.zeros((4, 3))) for _ in range(2))
    kernel(shuffle)(compiled, i, j)
    shuffle(plain, i, j)
    assert compiled.out.tolist() == plain.out.tolist()


TOY = """
from tracking_core.kernels.jit import long_kernel

@long_kernel
def mark(out):
    out[0] = 7
"""
RUN = """
import sys, numpy
from toy import mark
from tracking_core.kernels import second_core

second_core._cores, out = lambda: 2, numpy.zeros(1, int)
{spoil}
second_core.warm_up_on_two_cores(lambda: mark(out))
print(out[0], sum(mark._outer.stats.cache_hits.values()))
"""


@pytest.mark.parametrize(
    ("spoil", "cache", "said"),
    [("", "cache", "7 1"), ("sys.executable = 'false'", "cache", "7 0"), ("", "toy/__init__.py/no", "7 0")],
    ids=["from the second process", "which fails", "with no cache"],
)
def test_a_long_kernel_is_ready_after_the_warm_up(tmp_path, spoil, cache, said):
    (tmp_path / "toy").mkdir()
    (tmp_path / "toy" / "__init__.py").write_text(TOY)
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / cache)}
    command = [sys.executable, "-c", RUN.format(spoil=spoil)]
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert (done.stdout.strip(), done.stderr) == (said, "")

"""The fuzzer's loop. Numba must have been imported with bounds checks on."""

import itertools
import random
from collections import Counter

import numpy as np

from benchmarks.fuzz.compare import assert_same
from benchmarks.fuzz.families import FAMILIES
from benchmarks.fuzz.payloads import NETWORK
from benchmarks.tables import table
from service.messages.times import MAX_TIME_S
from tracking_core import Options, Tracker
from tracking_core.kernels.texts import SLACK, copy

_RECORD_TIMES_S = [3.5] * 12 + [0.0, MAX_TIME_S, -0.001, 2 * MAX_TIME_S]


def _require_bounds_checks() -> None:
    room = np.zeros(SLACK, np.uint8)
    try:
        copy(room, 0, 1, room[:-1], 0)
    except IndexError:
        return
    raise SystemExit("The kernels were compiled without bounds checks.")


def _batches(rng: random.Random, payloads: list) -> list[list]:
    """All in one, and then a few runs in tiny batches, where the buffers are tight and their ends near."""
    starts = rng.sample(range(len(payloads)), 4)
    return [payloads, *(payloads[start : start + rng.choice([1, 1, 2, 5])] for start in starts)]


def _fails(tracker: Tracker, records: list[tuple]) -> bool:
    try:
        assert_same(tracker, *map(list, zip(*records, strict=True)))
    except Exception:
        return True
    return False


def _shrunk(tracker: Tracker, records: list[tuple]) -> list[tuple]:
    """Drop records from both ends for as long as the rest still fail."""
    step = len(records) // 2
    while step:
        shorter = (each for each in (records[step:], records[:-step]) if each and _fails(tracker, each))
        if found := next(shorter, None):
            records = found
        else:
            step //= 2
    return records


def run(count: int, seed: int) -> str:
    """Compare at least `count` payloads. Raises at the first difference or access out of bounds."""
    _require_bounds_checks()
    tracker = Tracker(NETWORK, options=Options(filter="rbpf", particles=16))
    rng, tried, scanned = random.Random(seed), Counter(), Counter()
    for family in itertools.cycle(FAMILIES):
        if tried.total() >= count:
            break
        for payloads in _batches(rng, family(rng)):
            times_s = rng.choices(_RECORD_TIMES_S, k=len(payloads))
            try:
                scanned[family] += assert_same(tracker, payloads, times_s)
            except Exception as error:
                records = _shrunk(tracker, list(zip(payloads, times_s, strict=True)))
                error.add_note(f"Seed {seed}, {family.__name__}, after {tried.total():,} payloads.")
                error.add_note(f"These payloads and record times fail: {records}")
                raise
            tried[family] += len(payloads)
    rows = [(family.__name__.replace("_", " "), tried[family], scanned[family]) for family in tried]
    rows.append(("all", tried.total(), scanned.total()))
    return table(
        f"No difference and no access out of bounds, with seed {seed}",
        ["family", "payloads", "read by the scanner"],
        [[name, f"{size:,}", f"{read / size:.0%}"] for name, size, read in rows],
    )

"""CPU time, taken in turns so that a busy machine slows all contenders alike."""

import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from pyproj import Geod

from benchmarks.speed.work import Work
from tracking_core import Report, Tracker
from tracking_core.kernels.arrays import F64
from tracking_core.simulation import Tick
from tracking_core.tracker.tracker import engine_of

ROUNDS = 5


class Result(NamedTuple):
    cost_us: float  # per report
    error_m: float  # the mean


def race(contenders: Mapping[str, Callable[[], Result]], rounds: int = ROUNDS) -> dict[str, Result]:
    """Each one's median over the rounds. The median also leaves out a first round that compiles."""
    results = np.median([[run() for run in contenders.values()] for _ in range(rounds)], axis=0)
    return {name: Result(*row) for name, row in zip(contenders, results.tolist(), strict=True)}


def verdict(value: float, *, least: float | None = None, most: float | None = None) -> str:
    met, target = (value <= most, f"≤ {most}") if least is None else (value >= least, f"≥ {least}")
    return f"{target}: {'met' if met else 'missed'}"


def mean_error_m(positions: F64, truth: F64, geographic: bool = False) -> float:
    positions, truth = positions.reshape(-1, 2), truth.reshape(-1, 2)
    if geographic:
        return float(np.mean(Geod(ellps="WGS84").inv(*positions.T[::-1], *truth.T[::-1])[2]))
    return float(np.linalg.norm(positions - truth, axis=1).mean())


def run_peer(peer: Callable[[F64], Iterator[F64]], work: Work, mobiles: int) -> Result:
    """The first report of a mobile, with all setting up, is not timed."""
    cost_s, positions = 0.0, []
    for levels in work.levels[:mobiles]:
        track = peer(levels)
        positions.append(next(track))
        started_s = time.process_time()
        positions += track
        cost_s += time.process_time() - started_s
    error_m = mean_error_m(np.array(positions), work.truth[:mobiles])
    return Result(1e6 * cost_s / (len(positions) - mobiles), error_m)


class Stopwatch:
    """Stands in for a function, and notes what each call takes."""

    def __init__(self, function: Callable, clock: Callable[[], float] = time.process_time) -> None:
        self._function, self._clock, self.laps_s = function, clock, []

    def __call__(self, *arguments: object) -> object:
        started_s = self._clock()
        result = self._function(*arguments)
        self.laps_s.append(self._clock() - started_s)
        return result


def _follow(tracker: Tracker, batches: Iterable[Sequence[Report]]) -> tuple[F64, list[float]]:
    """A fresh tracker's positions, and what `Filter.advance` takes on each batch but the first."""
    tracker = tracker.fresh()
    engine_of(tracker).filter.advance = watch = Stopwatch(engine_of(tracker).filter.advance)
    positions = np.array([tracker.update(batch).position for batch in batches])
    del engine_of(tracker).filter.advance
    return positions, watch.laps_s[1:]


def run_singly(tracker: Tracker, ticks: Sequence[Tick], mobiles: int) -> Result:
    """As a peer runs: one mobile after the other, and one report to a call."""
    runs = [_follow(tracker, ([tick.reports[mobile]] for tick in ticks)) for mobile in range(mobiles)]
    positions, laps_s = map(np.array, zip(*runs, strict=True))
    truth = np.stack([tick.truth.position[:mobiles] for tick in ticks], axis=1)
    return Result(1e6 * float(laps_s.mean()), mean_error_m(positions, truth, ticks[0].truth.geographic))


def run_filter(tracker: Tracker, ticks: Sequence[Tick], scored: int | None = None) -> Result:
    """`Filter.advance` on each tick but the first, and the error of the first `scored` mobiles."""
    positions, laps_s = _follow(tracker, (tick.reports for tick in ticks))
    truth = np.array([tick.truth.position[:scored] for tick in ticks])
    cost_us = 1e6 * float(np.mean(laps_s)) / len(ticks[0].reports)
    return Result(cost_us, mean_error_m(positions[:, :scored], truth, ticks[0].truth.geographic))

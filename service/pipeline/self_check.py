"""Compares every handoff prediction with what follows it, by the rule of `tracking_core.offline.scoring`."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from service.messages.headers import ReportHeaders
from service.pipeline.mobile_rows import MobileRows
from tracking_core import Estimates
from tracking_core.data.estimates import tracked
from tracking_core.kernels.arrays import F64, I32, I64, Bools
from tracking_core.kernels.jit import inline, kernel

# A mobile is forgotten after between one and two times this many reports, none of them its own.
REPORTS_PER_GENERATION = 100_000
# Holds the longest horizon at GSM's two reports a second. Only a stuck clock gives more.
MAX_OPEN_PREDICTIONS = 2048

# A cell is known by the 64-bit hash of its id, since a serving cell need not be in the table.
_NO_CELL = -1  # Python gives no text this hash
_PREDICTION = np.dtype([("time_s", "f8"), ("probability", "f8"), ("target", "i8"), ("later", "i8")])
# Predictions linked by `later`: the free ones, or a mobile's open ones, which share their serving cell.
_CHAIN = np.dtype([("first", "i8"), ("last", "i8"), ("length", "i8"), ("cell", "i8"), ("generation", "i8")])


@dataclass
class Verdicts:
    """Sums over the predictions whose outcome has become known."""

    predictions: int = 0
    handoffs: int = 0  # those that a handoff followed within the horizon
    hits: int = 0  # those whose handoff went to the likeliest target
    squared_error: float = 0.0


class _Reports(NamedTuple):
    """The accepted ones."""

    rows: I64  # in the estimates' columns
    chains: I64
    time_s: F64
    serving: I64


class SelfCheck:
    def __init__(self) -> None:
        self._mobiles = MobileRows([], np.zeros(0, _CHAIN))
        self._pool, self._free = np.zeros(0, _PREDICTION), np.zeros(1, _CHAIN)
        self._reports = self._generation = 0
        self._cell_ids: Sequence[str] = ()
        self._cells = _hashes(())

    def __len__(self) -> int:
        """The number of mobiles held."""
        return len(self._mobiles.table)

    def add(self, headers: ReportHeaders, columns: Estimates) -> Verdicts:
        """Judge earlier predictions by this batch, and open those that it brings."""
        if self._reports >= REPORTS_PER_GENERATION:
            self._forget_silent()
        self._reports += len(headers.time_s)
        if columns.cell_ids is not self._cell_ids:
            self._cell_ids, self._cells = columns.cell_ids, _hashes(columns.cell_ids)
        rows = np.flatnonzero(tracked(columns.outcome))
        mobiles, time_s, serving_cells = headers.take(rows)
        reports = _Reports(rows, self._mobiles.rows_of(mobiles), time_s, _hashes(serving_cells))
        if self._free["length"][0] < len(rows):
            self._grow(len(self._pool) + len(rows))
        predicted = columns.handoff_probability, columns.next_cell, self._cells, float(columns.horizon_s)
        held = self._mobiles.table, self._pool, self._free, self._generation
        return Verdicts(*_judge(reports, *predicted, *held, MAX_OPEN_PREDICTIONS))

    @property
    def pool_bytes(self) -> int:
        """The memory taken for open predictions."""
        return self._pool.nbytes

    def forget(self, mobile_ids: Iterable[str]) -> None:
        """Their open predictions are never judged."""
        self._keep(self._mobiles.other_than(mobile_ids))

    def _grow(self, more: int) -> None:
        first, added = len(self._pool), np.zeros(more, _PREDICTION)
        added["later"] = np.arange(first + 1, first + more + 1)
        self._pool = np.concatenate([self._pool, added])
        _release(np.array([(first, first + more - 1, more, 0, 0)], _CHAIN), self._pool, self._free)

    def _forget_silent(self) -> None:
        self._keep(self._mobiles.table["generation"] == self._generation)
        self._reports, self._generation = 0, self._generation + 1

    def _keep(self, wanted: Bools) -> None:
        _release(self._mobiles.table[~wanted], self._pool, self._free)
        self._mobiles = self._mobiles.only(wanted)


def _hashes(cell_ids: Sequence[str]) -> I64:
    return np.fromiter(map(hash, cell_ids), np.int64, len(cell_ids))


@inline
def _pop(chain: Any, pool: NDArray[Any]) -> int:
    first: int = chain.first
    chain.first, chain.length = pool[first].later, chain.length - 1
    return first


@inline
def _append(chain: Any, pool: NDArray[Any], place: int) -> None:
    if chain.length:
        pool[chain.last].later = place
    else:
        chain.first = place
    chain.last, chain.length = place, chain.length + 1


@inline
def _close_oldest(chain: Any, pool: NDArray[Any], free: Any) -> Any:
    """The prediction can be read until the next is opened, which takes its place while that is in cache."""
    place = _pop(chain, pool)
    pool[place].later, free.first, free.length = free.first, place, free.length + 1
    return pool[place]


@kernel
def _release(chains: NDArray[Any], pool: NDArray[Any], free: NDArray[Any]) -> None:
    for row in range(len(chains)):
        for _ in range(chains[row].length):
            closed = _close_oldest(chains[row], pool, free[0])
            closed.time_s, closed.probability, closed.target = 0.0, 0.0, 0


@kernel
def _judge(
    reports: _Reports,
    probability: F64,
    next_cell: I32,
    cells: I64,
    horizon_s: float,
    chains: NDArray[Any],
    pool: NDArray[Any],
    spare: NDArray[Any],
    generation: int,
    most_open: int,
) -> tuple[int, int, int, float]:
    """The fields of Verdicts."""
    free, stays, handoffs, hits, squared_error = spare[0], 0, 0, 0, 0.0
    for k, row in enumerate(reports.rows):
        chain, time_s, cell = chains[reports.chains[k]], reports.time_s[k], reports.serving[k]
        unknown = chain.length > 0 and (time_s < pool[chain.last].time_s or chain.length >= most_open)
        for _ in range(chain.length):
            expired = pool[chain.first].time_s + horizon_s < time_s
            if not (unknown or expired or chain.cell != cell):
                break
            closed = _close_oldest(chain, pool, free)
            if unknown or (expired and not chain.length):  # or no report fell within its horizon
                continue
            if math.isnan(closed.probability):  # its report had no prediction, and only shows the cell
                continue
            if expired:
                stays += 1
                squared_error += closed.probability**2
            else:
                handoffs, hits = handoffs + 1, hits + (closed.target == cell)
                squared_error += (1 - closed.probability) ** 2
        _append(chain, pool, _pop(free, pool))
        opened, target = pool[chain.last], next_cell[row, 0]
        opened.time_s, opened.probability = time_s, probability[row]
        opened.target = cells[target] if target >= 0 else _NO_CELL
        chain.cell, chain.generation = cell, generation
    return stays + handoffs, handoffs, hits, squared_error

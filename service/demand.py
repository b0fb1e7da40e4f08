"""Expected arrivals and departures per cell, from the mobiles of one input partition.

The messages depend only on the partition's accepted reports and their order: not on how they are
batched, nor on the wall clock.
"""

import math
from collections.abc import Sequence
from itertools import compress, repeat
from typing import Any, Literal

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, ValidationError

from service.messages.demand import CellDemand, encode_demand
from service.messages.headings import Headings
from tracking_core import Estimates, Outcome
from tracking_core.arrays import F64, I64

# Intervals are one horizon long and overlap, so that the newest always reaches most of a horizon ahead.
STARTS_PER_HORIZON = 5
# The clock is the median time of this many reports, so two wild times among them cannot move it.
CLOCK_REPORTS = 5
_DECIMALS = 4

# A mobile's newest prediction: the chance of leaving the serving cell, then of reaching each of three
# others. A cell is an index into the table, or -1.
_PREDICTION = np.dtype([("time_s", "<f8"), ("cell", "<i4", 4), ("chance", "<f4", 4)])


class _Snapshot(BaseModel):
    model_config = ConfigDict(ser_json_bytes="base64", val_json_bytes="base64", allow_inf_nan=False)

    version: Literal[1]
    start_s: float | None
    times_s: list[float]
    cells: list[str]
    mobiles: list[str]
    predictions: bytes


class Demand:
    """Holds the newest prediction of each mobile heard within about a horizon."""

    def __init__(self, partition: int) -> None:
        self._partition = partition
        self._start_s: float | None = None  # of the interval published last
        self._times_s: F64 = np.empty(0)  # of the last reports, for the clock
        self._newest: dict[str, bytes] = {}
        self._cells: Sequence[str] = ()
        self._index: dict[str, int] = {}

    def add(self, headings: Headings, columns: Estimates) -> list[tuple[bytes, bytes]]:
        """Take in a batch, and return the keys and values of the messages that fall due within it."""
        rows = np.flatnonzero(columns.outcome == Outcome.ACCEPTED)
        if not len(rows):
            return []
        if columns.cell_ids is not self._cells:
            self._adopt_cells(columns.cell_ids)
        accepted = headings.take(rows)
        predictions = self._predictions(accepted, columns, rows)
        mobiles, packed = accepted.mobile_ids, _packed(predictions)
        messages, taken = [], 0
        for count, start_s in self._due(predictions["time_s"], columns.horizon_s):
            self._newest.update(zip(mobiles[taken:count], packed[taken:count], strict=True))
            taken = count
            cells = self._add_up(self._keep_current(start_s, columns.horizon_s))
            messages += encode_demand(self._partition, start_s, start_s + columns.horizon_s, cells)
        self._newest.update(zip(mobiles[taken:], packed[taken:], strict=True))
        return messages

    def snapshot(self) -> bytes:
        """The whole state. It holds mobile ids, and names its cells, so it outlasts a change of table."""
        held = self._held()
        used = np.unique(held["cell"][held["cell"] >= 0])
        held["cell"] = np.where(held["cell"] >= 0, np.searchsorted(used, held["cell"]), -1)
        state = _Snapshot(
            version=1,
            start_s=self._start_s,
            times_s=self._times_s.tolist(),
            cells=[self._cells[cell] for cell in used.tolist()],
            mobiles=list(self._newest),
            predictions=held.tobytes(),
        )
        return state.model_dump_json().encode()

    def restore(self, snapshot: bytes) -> None:
        """Go on from a snapshot. If it is unusable, raise ValueError and change nothing."""
        try:
            state = _Snapshot.model_validate_json(snapshot)
        except ValidationError:
            # The error's own text would show mobile ids.
            raise ValueError("the demand snapshot is damaged, or not of version 1") from None
        if not _is_consistent(state):
            raise ValueError("the demand snapshot is damaged")
        held = np.frombuffer(state.predictions, _PREDICTION)
        self._newest = dict(zip(state.mobiles, _packed(held), strict=True))
        self._start_s, self._times_s, self._cells = state.start_s, np.array(state.times_s), state.cells

    def _held(self) -> NDArray[Any]:
        return np.frombuffer(bytearray().join(self._newest.values()), _PREDICTION)

    def _adopt_cells(self, cells: Sequence[str]) -> None:
        self._index = {cell: index for index, cell in enumerate(cells)}
        held = self._held()
        held["cell"] = np.array([*(self._index.get(cell, -1) for cell in self._cells), -1])[held["cell"]]
        self._newest, self._cells = dict(zip(self._newest, _packed(held), strict=True)), cells

    def _predictions(self, headings: Headings, columns: Estimates, rows: I64) -> NDArray[Any]:
        predictions, index = np.empty(len(rows), _PREDICTION), self._index
        leaving, targets = columns.handoff_probability[rows], columns.next_cell[rows]
        shares = np.where(targets >= 0, columns.next_cell_probability[rows], 0)
        predictions["time_s"] = headings.time_s
        predictions["cell"][:, 0] = np.fromiter(map(index.get, headings.serving_cells, repeat(-1)), np.int32)
        predictions["cell"][:, 1:] = targets
        predictions["chance"] = np.column_stack([leaving, leaving[:, None] * shares]).clip(0, 1)
        return predictions

    def _due(self, times_s: F64, horizon_s: float) -> list[tuple[int, float]]:
        """Advance the clock. For each interval that starts: after how many of these reports, and when."""
        earlier = len(self._times_s)
        times_s = np.concatenate([self._times_s, times_s])
        self._times_s = times_s[1 - CLOCK_REPORTS :].copy()
        if len(times_s) < CLOCK_REPORTS:
            return []
        clock_s = np.sort(sliding_window_view(times_s, CLOCK_REPORTS))[:, CLOCK_REPORTS // 2]
        step_s = horizon_s / STARTS_PER_HORIZON
        starts_s = np.floor(clock_s / step_s) * step_s
        changes = np.flatnonzero(np.diff(starts_s, prepend=math.nan) != 0)
        due = []
        for window, start_s in zip(changes.tolist(), starts_s[changes].tolist(), strict=True):
            # A long way back counts too, or a burst of far-future times would silence the partition.
            if self._start_s is None or not self._start_s - horizon_s <= start_s <= self._start_s:
                self._start_s = start_s
                due.append((window + CLOCK_REPORTS - earlier, start_s))
        return due

    def _keep_current(self, start_s: float, horizon_s: float) -> NDArray[Any]:
        """Forget the predictions whose own horizon misses the interval, and return the rest."""
        held = self._held()
        current = np.abs(held["time_s"] - start_s) < horizon_s
        if current.all():
            return held
        self._newest = dict(compress(self._newest.items(), current.tolist()))
        return held[np.flatnonzero(current)]

    def _add_up(self, held: NDArray[Any]) -> list[CellDemand]:
        """Each mobile is an independent trial, with mean p and variance p(1 − p)."""
        cell, chance = held["cell"] + 1, held["chance"].astype(np.float64)
        sums = [
            np.bincount(cell[:, side].ravel(), moment[:, side].ravel(), len(self._cells) + 1)[1:]
            for side in (slice(1, None), slice(1))
            for moment in (chance, chance * (1 - chance))
        ]
        table = np.array(sums, np.float64).T.round(_DECIMALS)
        wanted = np.flatnonzero(table.any(axis=1))
        return [
            {
                "cell": self._cells[index],
                "arrivals": row[0],
                "arrivals_variance": row[1],
                "departures": row[2],
                "departures_variance": row[3],
            }
            for index, row in zip(wanted.tolist(), table[wanted].tolist(), strict=True)
        ]


def _packed(predictions: NDArray[Any]) -> list[bytes]:
    packed: list[bytes] = predictions.view(f"V{_PREDICTION.itemsize}").tolist()
    return packed


def _is_consistent(state: _Snapshot) -> bool:
    if len(state.predictions) != len(state.mobiles) * _PREDICTION.itemsize:
        return False
    held = np.frombuffer(state.predictions, _PREDICTION)
    cell, chance = held["cell"], held["chance"]
    in_range = (cell >= -1) & (cell < len(state.cells)) & (chance >= 0) & (chance <= 1)
    return len(state.times_s) < CLOCK_REPORTS and bool(in_range.all())

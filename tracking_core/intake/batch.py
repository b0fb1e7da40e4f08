"""Reports as columns, with cells resolved and levels in dBm."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tracking_core.intake.directory import UNKNOWN
from tracking_core.kernels.arrays import F32, F64, I8, I32, I64

MAX_READINGS = 16  # the serving cell and the strongest neighbours

EXACT, AT_MOST, AT_LEAST = 0, -1, 1


class Readings(NamedTuple):
    """One row per report. Column 0 is the serving cell, and the only one that can be UNKNOWN."""

    size: I32
    cell: I32  # (n, MAX_READINGS)
    level_dbm: F32  # at full transmit power; NaN if not given
    bound: I8  # EXACT, or how a censored level relates to the truth
    range_m: F32  # the timing advance as a distance; NaN if not given
    range_step_m: F32
    aoa_rad: F32  # the bearing from the serving cell to the mobile, clockwise from north; NaN if not given

    def take(self, rows: I64 | slice) -> "Readings":
        return Readings(*(column[rows] for column in self))  # type: ignore[arg-type]


def blank_readings(size: int) -> Readings:
    shape = size, MAX_READINGS
    return Readings(
        np.zeros(size, np.int32),
        np.full(shape, UNKNOWN, np.int32),
        np.full(shape, np.nan, np.float32),
        np.zeros(shape, np.int8),
        np.full(size, np.nan, np.float32),
        np.zeros(size, np.float32),
        np.full(size, np.nan, np.float32),
    )


class Batch(NamedTuple):
    mobile_ids: list[str]
    time_s: F64
    readings: Readings
    dropped: Counter[str]
    serving_ids: Sequence[str] = ()  # as the reports give them

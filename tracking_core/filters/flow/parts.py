"""What the stages of the flow filter share: the layout of a session, the models and the scratch space."""

import math
from typing import NamedTuple

import numpy as np

from tracking_core.filters.flow.moves import Spare, X, Y, make_spare
from tracking_core.filters.resampling import (
    Lists,
    make_lists,
)
from tracking_core.intake.batch import Readings, blank_readings
from tracking_core.kernels.arrays import F32, F64, aligned_zeros, scratch_rows
from tracking_core.kernels.fastmath import f32
from tracking_core.kernels.jit import inline
from tracking_core.model.flow_settings import FlowSettings
from tracking_core.radio.fingerprints import (
    Fingerprints,
    Likeness,
    Matches,
    make_matches,
)
from tracking_core.radio.model import Radio
from tracking_core.radio.workspace import Points, Workspace, make_workspace

LOG_WEIGHT, CLOUD_ROWS = 4, 5  # after X, Y, VX and VY
# A session's other numbers.
ORIGIN_X, ORIGIN_Y, STARTED, UNMIXED_S, OFFSET_DB, OFFSET_AGE_S, CONTENT = range(7)
MISFIT, NOVELTY, BLUR2 = range(7, 10)  # running means; the last is of `site_blur2`
FIRST_RECENT, RECENT = 10, 16  # the cells heard last, each as its index + 1, and then the slot to use next
HEADER_SIZE = FIRST_RECENT + RECENT + 1

FIX_COLUMNS = 5  # x, y, and the covariance xx, xy, yy
# A track has those columns, then the way to its matches, the misfit, the novelty and three lasting variances.
TO_MATCHES, FIRST_DOUBT, TRACK_COLUMNS = 5, 7, 12
START_CANDIDATES, FORECAST_PARTICLES = 768, 48
_MEMORY_S = 20.0  # of the running means


class Models(NamedTuple):
    radio: Radio
    table: Radio  # as it would be with nothing learned
    prints: Fingerprints
    flow: FlowSettings
    forecast_s: float


class Session(NamedTuple):
    """The columns of one, or of all."""

    header: F64
    cloud: F32
    search: F32


class Results(NamedTuple):
    """For one report, or rows for many. The belief lacks the position, and its forecast is relative to it."""

    belief: F64
    track: F64  # TRACK_COLUMNS
    fix: F64  # FIX_COLUMNS, from the report alone


class Seen(NamedTuple):
    """Of the report in `Scratch.report`."""

    key: np.uint64
    share: f32  # how much of an independent report it is worth
    searches: bool  # if not, there are no matches
    likeness: Likeness
    familiar: float  # the chance that the mobile is on the map, by how its reports resemble the map's
    by_table: bool  # whether the report is too foreign to be judged by what was learned


class Scratch(NamedTuple):
    work: Workspace
    matches: Matches
    report: Readings  # one row: the report, less the handset's offset
    candidates: F32  # (4, START_CANDIDATES): x, y, log prior, score
    score: F32
    weights: F32
    spare: F32
    lists: Lists
    moving: Spare
    ahead: F32  # (4, FORECAST_PARTICLES)


def make_scratch(particles: int) -> Scratch:
    points = max(particles, START_CANDIDATES)
    score, weights, spare = scratch_rows(3, points)
    return Scratch(
        make_workspace(points),
        make_matches(),
        blank_readings(1),
        scratch_rows(4, START_CANDIDATES),
        *(score, weights, spare),
        make_lists(points),
        make_spare(points),
        aligned_zeros((LOG_WEIGHT, FORECAST_PARTICLES)),
    )


@inline
def points_of(header: F64, cloud: F32) -> Points:
    return Points(header[ORIGIN_X], header[ORIGIN_Y], cloud[X], cloud[Y])


@inline
def running_gain(header: F64, dt_s: float) -> float:
    return -math.expm1(-dt_s / _MEMORY_S) if header[STARTED] else 1.0

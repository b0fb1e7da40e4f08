"""Motion along the survey's flows."""

import math
from typing import NamedTuple

import numpy as np

from tracking_core.kernels.arrays import F32, I8, I32, scratch_rows
from tracking_core.kernels.draws import fill_normal, subkey, uniform
from tracking_core.kernels.fastmath import HALF, ONE, at_most, direction, f32, log
from tracking_core.kernels.jit import inline, kernel
from tracking_core.kernels.lane_types import LANES
from tracking_core.kernels.lanes import (
    block,
    blocks,
    fma,
    how_many,
    indices,
    magnitude,
    prefetch,
    running_sum,
    sqrt,
    take,
    to_int,
)
from tracking_core.model.flow_settings import FlowSettings
from tracking_core.radio.places import NOWHERE, place_at, places_at
from tracking_core.radio.survey_map import FLOW_UNIT_MPS, FLOWS, SurveyMap
from tracking_core.radio.workspace import Points

X, Y, VX, VY = range(4)

_LONGEST_STEP_S, _MOST_STEPS = 4.0, 8
_DRIVING_MPS = 6.0  # below this speed, velocity and position wander less
_JITTER_M = 2.0  # per root second, for a driver
_STANDING_WANDER = 0.15  # of a driver's
_KEEP = f32(0.1)  # the weight of a particle's own velocity against a surveyed one just like it
_WALKING_MPS = 1.4
_FREE_AT_START = f32(0.2)  # of the particles that start on the map, those that take none of its flows


class Spare(NamedTuple):
    """Rows with room for the particles, and a block more."""

    numbers: F32  # (3, size)
    integers: I32  # (2, size)


def make_spare(particles: int) -> Spare:
    return Spare(scratch_rows(3, particles + LANES), scratch_rows(2, particles + LANES, np.int32))


@inline
def _choose(rate: float, key: np.uint64, cloud: F32, spare: Spare) -> int:
    """List each particle with the chance 1 - exp(-rate), by drawing the gaps between those listed.

    The list is `spare.integers[0]`, and `spare.numbers` gets their positions and a draw for each.
    """
    size, count, last = cloud.shape[1], 0, -1
    while last < size:
        k = block(count, LANES)
        skipped = at_most(magnitude(log(uniform(key, indices(k))) * (1 / rate)), size)
        spare.integers[0][k] = chosen = running_sum(to_int(skipped) + 1) + last
        spare.numbers[X][k] = take(cloud[X], chosen, chosen < size, 0.0)
        spare.numbers[Y][k] = take(cloud[Y], chosen, chosen < size, 0.0)
        spare.numbers[2][k] = uniform(subkey(key, 0), indices(k))
        count, last = count + how_many(chosen < size), chosen[LANES - 1]
    return count


@inline
def _borrow(flows: I8, draw: f32, vx: f32, vy: f32) -> int:
    """One of a place's velocities, the likelier the more like the particle's own, or FLOWS to keep that."""
    every = block(0, FLOWS)
    dx, dy = fma(flows[0][every], FLOW_UNIT_MPS, -vx), fma(flows[1][every], FLOW_UNIT_MPS, -vy)
    scale = fma(0.36, fma(vx, vx, vy * vy), 7.0)
    likeness = scale / fma(dx, dx, fma(dy, dy, scale))
    reached = running_sum(likeness * likeness * likeness)
    return how_many(reached <= draw * (reached[FLOWS - 1] + _KEEP))


@inline
def _draw_mode(flow: FlowSettings, key: np.uint64, i: int) -> tuple[f32, f32]:
    """The velocity of a mobile that stands, walks or drives, as often as mobiles do."""
    draw = uniform(key, i)
    speed = flow.driving_mps * (0.4 + 1.2 * uniform(subkey(key, 0), i))
    speed = 0.0 if draw < flow.still else _WALKING_MPS if draw < flow.still + flow.walking else speed
    east, north = direction(uniform(subkey(key, 1), i) - HALF)
    return f32(speed * east), f32(speed * north)


@inline
def _follow(
    survey: SurveyMap, flow: FlowSettings, at: Points, dt_s: float, key: np.uint64, cloud: F32, spare: Spare
) -> None:
    """Now and then a particle changes its mode of travel, and more often it borrows a surveyed velocity."""
    per_s = 1 / flow.mode_s + (1 / flow.follow_s if len(survey.points) else 0.0)
    count, switching = _choose(dt_s * per_s, key, cloud, spare), f32(1 / (flow.mode_s * per_s))
    chosen, places, draws = spare.integers[0], spare.integers[1], spare.numbers[2]
    places_at(survey.lookup, at.origin_x, at.origin_y, spare.numbers[X, :count], spare.numbers[Y], places)
    picks = spare.numbers[X]
    for n in range(count if len(survey.points) else 0):
        place = np.uint32(max(places[n], 0))
        prefetch(survey.flows[place, 0], block(0, 1))
        prefetch(survey.points[place], block(0, 1))
    for n in range(count if len(survey.points) else 0):
        i, draw = np.uint32(chosen[n]), (draws[n] - switching) * (ONE / (ONE - switching))
        picks[n] = _borrow(survey.flows[np.uint32(max(places[n], 0))], draw, cloud[VX, i], cloud[VY, i])
    for n in range(count):
        i, place, pick = np.uint32(chosen[n]), np.uint32(places[n]), np.uint32(picks[n])
        if draws[n] < switching:
            cloud[VX, i], cloud[VY, i] = _draw_mode(flow, subkey(key, 1), n)
        elif places[n] != NOWHERE and pick < FLOWS:
            cloud[VX, i] = vx = f32(survey.flows[place, 0, pick]) * f32(FLOW_UNIT_MPS)
            cloud[VY, i] = vy = f32(survey.flows[place, 1, pick]) * f32(FLOW_UNIT_MPS)
            # Steer halfway back to the surveyed path, across the direction of travel only.
            dx = f32(survey.points[place, 0] - at.origin_x) - cloud[X, i]
            dy = f32(survey.points[place, 1] - at.origin_y) - cloud[Y, i]
            across = HALF * (dx * vy - dy * vx) / (vx * vx + vy * vy + ONE)
            cloud[X, i] += across * vy
            cloud[Y, i] -= across * vx


@inline
def _wander(flow: FlowSettings, dt_s: float, key: np.uint64, cloud: F32, spare: F32) -> None:
    size, kept = cloud.shape[1], math.exp(-dt_s / flow.drag_s)
    vx, vy, unrest, kicks, jitters = cloud[VX], cloud[VY], spare[0], spare[1, :size], spare[2, :size]
    for k in blocks(size):
        speed = sqrt(fma(vx[k], vx[k], vy[k] * vy[k]))
        unrest[k] = math.sqrt(dt_s) * at_most(fma(speed, 1 / _DRIVING_MPS, _STANDING_WANDER), ONE)
    for axis in range(2):
        p, v = cloud[X + axis], cloud[VX + axis]
        fill_normal(subkey(key, axis), kicks, jitters)
        for k in blocks(size):
            v[k] = velocity = fma(kept, v[k], flow.wander_mps * unrest[k] * kicks[k])
            p[k] += fma(dt_s, velocity, _JITTER_M * unrest[k] * jitters[k])


@kernel
def move(
    survey: SurveyMap,
    flow: FlowSettings,
    at: Points,
    dt_s: float,
    key: np.uint64,
    cloud: F32,
    spare: Spare,
) -> None:
    """Now and then borrow a surveyed velocity; otherwise, and off the survey, let the velocity wander."""
    count = min(math.ceil(dt_s / _LONGEST_STEP_S), _MOST_STEPS)
    for k in range(count):
        h, step_key = dt_s / count, subkey(key, k)
        _follow(survey, flow, at, h, subkey(step_key, 4), cloud, spare)
        _wander(flow, h, step_key, cloud, spare.numbers)


@inline
def start_velocity(
    survey: SurveyMap, flow: FlowSettings, x: float, y: float, key: np.uint64, i: int
) -> tuple[f32, f32]:
    place = place_at(survey.lookup, x, y)
    if place == NOWHERE or uniform(key, i) < _FREE_AT_START:
        return _draw_mode(flow, subkey(key, 1), i)
    flows, k = survey.flows[place], int(uniform(subkey(key, 0), i) * np.float64(FLOWS))
    return f32(flows[0, k] * FLOW_UNIT_MPS), f32(flows[1, k] * FLOW_UNIT_MPS)

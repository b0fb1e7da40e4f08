"""From the flow filter's particles to a position, a velocity, a forecast and the doubts about them."""

import math

import numpy as np

from tracking_core.data import layout
from tracking_core.filters.flow.moves import VX, X, Y, move
from tracking_core.filters.flow.parts import (
    BLUR2,
    FIRST_DOUBT,
    FORECAST_PARTICLES,
    LOG_WEIGHT,
    MISFIT,
    NOVELTY,
    ORIGIN_X,
    TO_MATCHES,
    Models,
    Results,
    Scratch,
    Seen,
    points_of,
    running_gain,
)
from tracking_core.filters.resampling import pick_evenly
from tracking_core.filters.track import Step
from tracking_core.filters.weights import effective_sample_size, normalise
from tracking_core.kernels.arrays import F32, F64
from tracking_core.kernels.draws import uniform
from tracking_core.kernels.fastmath import ZERO, f32
from tracking_core.kernels.jit import inline, kernel
from tracking_core.kernels.lanes import blocks, fma, lane_sum, spread, sqrt
from tracking_core.kernels.rows import dot
from tracking_core.radio.footprints import site_blur2
from tracking_core.radio.model import Radio
from tracking_core.radio.places import NOWHERE, place_at
from tracking_core.radio.workspace import Points

_NEAR_M = 100.0  # matches closer together than this are averaged
_FAR_DISTRUST = 0.05  # of matches, for each variance of the track between them and it


@kernel
def take_moments(at: Points, weights: F32, softness_m: float, out: F64) -> None:
    """The geometric median, which stays on the heavier of two peaks, and the covariance about it."""
    origin_x, origin_y, x, y = at
    middle_x, middle_y = dot(weights, x), dot(weights, y)
    for _ in range(2):  # Weiszfeld's iteration
        pulls = pull_x = pull_y = spread(0.0)
        for k in blocks(len(weights)):
            dx, dy = x[k] - middle_x, y[k] - middle_y
            pull = weights[k] / sqrt(fma(dx, dx, fma(dy, dy, softness_m * softness_m)))
            pulls, pull_x, pull_y = pulls + pull, fma(pull, dx, pull_x), fma(pull, dy, pull_y)
        middle_x += lane_sum(pull_x) / lane_sum(pulls)
        middle_y += lane_sum(pull_y) / lane_sum(pulls)
    xx = xy = yy = spread(0.0)
    for k in blocks(len(weights)):
        weight, dx, dy = weights[k], x[k] - middle_x, y[k] - middle_y
        xx, xy, yy = fma(weight * dx, dx, xx), fma(weight * dx, dy, xy), fma(weight * dy, dy, yy)
    out[0], out[1] = origin_x + middle_x, origin_y + middle_y
    out[2], out[3], out[4] = lane_sum(xx), lane_sum(xy), lane_sum(yy)


@inline
def forecast(models: Models, key: np.uint64, header: F64, cloud: F32, scratch: Scratch, belief: F64) -> None:
    """The mean and variance of the way ahead, from a few particles carried forward."""
    ahead, parents = scratch.ahead, scratch.lists.parents[:FORECAST_PARTICLES]
    pick_evenly(scratch.weights[: cloud.shape[1]], np.float64(uniform(key, 0)), parents)
    for i in range(FORECAST_PARTICLES):
        for r in range(LOG_WEIGHT):
            ahead[r, i] = cloud[r, np.uint32(parents[i])]
    starts = scratch.candidates  # which have served their turn
    for k in blocks(FORECAST_PARTICLES):
        starts[X][k], starts[Y][k] = ahead[X][k], ahead[Y][k]
    move(
        models.radio.survey,
        models.flow,
        points_of(header, ahead),
        models.forecast_s,
        key,
        ahead,
        scratch.moving,
    )
    variance = 0.0
    for axis in range(2):
        ways = squares = spread(0.0)
        for k in blocks(FORECAST_PARTICLES):
            ahead[axis][k] = way = ahead[axis][k] - starts[axis][k]
            ways, squares = ways + way, fma(way, way, squares)
        for n in range(layout.PATHS):
            i, column = (
                (2 * n + 1) * FORECAST_PARTICLES // (2 * layout.PATHS),
                layout.FIRST_PATH + 4 * n + axis,
            )
            belief[column], belief[column + 2] = header[ORIGIN_X + axis] + starts[axis, i], ahead[axis, i]
        belief[layout.FORECAST_X + axis] = mean = lane_sum(ways) / FORECAST_PARTICLES
        variance += max(lane_sum(squares) / FORECAST_PARTICLES - mean * mean, 0.0) / 2
    belief[layout.FORECAST_VARIANCE] = variance


@inline
def summarise(models: Models, header: F64, cloud: F32, scratch: Scratch, belief: F64, track: F64) -> float:
    """Returns how far the track has moved."""
    weights = scratch.weights[: cloud.shape[1]]
    normalise(cloud[LOG_WEIGHT], weights)
    take_moments(points_of(header, cloud), weights, models.flow.softness_m, track)
    moved_m = math.hypot(track[X] - header[ORIGIN_X], track[Y] - header[ORIGIN_X + Y])
    for axis in range(2):  # the origin follows the track, to keep precision
        shift, p = f32(track[axis] - header[ORIGIN_X + axis]), cloud[X + axis]
        header[ORIGIN_X + axis] += shift
        for k in blocks(len(p)):
            p[k] -= shift
        belief[layout.VX + axis], belief[layout.AX + axis] = dot(weights, cloud[VX + axis]), ZERO
    speeds = spread(0.0)
    for k in blocks(len(weights)):
        vx, vy = cloud[VX][k], cloud[VX + 1][k]
        speeds = fma(weights[k], sqrt(fma(vx, vx, vy * vy)), speeds)
    belief[layout.SPEED] = lane_sum(speeds)
    belief[layout.EFFECTIVE_SAMPLE_SIZE] = effective_sample_size(weights)
    return moved_m


@inline
def note_doubts(radio: Radio, step: Step, seen: Seen, header: F64, out: Results) -> None:
    """The errors that the particles' spread does not show, judged at a fair sample of them."""
    survey, on_map, doubt2 = radio.survey, 0, 0.0
    for n in range(layout.PATHS):
        path = out.belief[layout.FIRST_PATH + 4 * n :]
        place = place_at(survey.lookup, path[0], path[1])
        if place != NOWHERE:
            on_map, doubt2 = on_map + 1, doubt2 + survey.doubt_m[place] ** 2
    blur2 = site_blur2(radio, step.readings, step.row)
    gain = (running_gain(header, step.dt_s) if header[BLUR2] else 1.0) if blur2 else 0.0
    header[BLUR2] += gain * (blur2 - header[BLUR2])
    doubts, off_map = out.track[FIRST_DOUBT:], 1 - seen.familiar * on_map / layout.PATHS
    mapped = len(survey.points) > 0
    doubts[0], doubts[1], doubts[2] = mapped * header[MISFIT], mapped * header[NOVELTY], doubt2 / layout.PATHS
    doubts[3], doubts[4] = off_map * header[BLUR2], off_map


@inline
def follow_matches(models: Models, seen: Seen, scratch: Scratch, track: F64) -> None:
    """The way to the geometric median of the matches, each weighed also by its nearness to the track."""
    matches, x, y = scratch.matches, 0.0, 0.0
    per_area = 1 / (track[2] + track[4] + _NEAR_M**2)
    for _ in range(3 if seen.likeness.matches else 0):
        pulls = pull_x = pull_y = 0.0
        for n in range(seen.likeness.matches):
            point = models.prints.points[matches.sample[n]]
            dx, dy = point[0] - track[0], point[1] - track[1]
            pull = matches.weight[n] / (1 + (dx * dx + dy * dy) * per_area)
            pull /= math.sqrt((dx - x) ** 2 + (dy - y) ** 2 + _NEAR_M**2)
            pulls, pull_x, pull_y = pulls + pull, pull_x + pull * dx, pull_y + pull * dy
        x, y = pull_x / pulls, pull_y / pulls
    trust = seen.familiar / (1 + _FAR_DISTRUST * (x * x + y * y) * per_area)
    track[TO_MATCHES], track[TO_MATCHES + 1] = trust * x, trust * y

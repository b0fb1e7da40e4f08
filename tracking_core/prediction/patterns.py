"""Which cell follows which, given the cell before, the place and the heading."""

import math
from typing import NamedTuple

import numpy as np

from tracking_core.data import layout
from tracking_core.kernels.arrays import F32, F64, I32, I64
from tracking_core.kernels.fastmath import ONE, f32
from tracking_core.kernels.jit import inline
from tracking_core.kernels.lane_types import LANES
from tracking_core.kernels.lanes import Lanes, block, blocks, fma, inside, lane_sum, prefetch, spread, where

ANY = -1  # in place of the cell before
MOST_SAMPLES = 256  # per serving cell
SOON_S = 10.0

_PLACE_M, _VELOCITY_MPS = 50.0, 7.0  # how far a sample may differ and still count
_ROUTE_LEAST_COUNT, _ROUTE_LEAST_CHANCE = 4.0, 0.25


class Patterns(NamedTuple):
    """Cell c has the transitions from `first_transition[c]` on, and the samples from `first_sample[c]` on."""

    first_transition: I64
    before: I32  # within a cell, sorted by this and then by falling count
    after: I32
    handovers: F32
    dwell_s: F32  # per cell: the time that mobiles spent in it
    first_sample: I64
    origin: F64  # per cell
    samples: F32  # (4, samples): x and y from the origin, and the velocity
    target: I32  # the cell that came next, or -1
    soon: F32  # 1 if it came within SOON_S
    margin_db: F32  # per transition: how much more than usual its target leads by when it takes a call


def no_patterns() -> Patterns:
    ends, cells, numbers = np.zeros(1, np.int64), np.zeros(0, np.int32), np.zeros(0, np.float32)
    samples = np.zeros((4, 0), np.float32)
    return Patterns(
        ends, cells, cells, numbers, numbers, ends, np.zeros((0, 2)), samples, cells, numbers, numbers
    )


@inline
def has_patterns(patterns: Patterns, cell: int) -> bool:
    return 0 <= cell < len(patterns.dwell_s)


@inline
def prefetch_patterns(patterns: Patterns, cell: int) -> None:
    """Ask for what a report to come will read of its serving cell."""
    if has_patterns(patterns, cell):
        k = block(patterns.first_transition[cell], LANES)
        prefetch(patterns.before, k)
        prefetch(patterns.after, k)
        prefetch(patterns.handovers, k)
        prefetch(patterns.margin_db, k)
        for first in range(patterns.first_sample[cell], patterns.first_sample[cell + 1], LANES):
            prefetch(patterns.target, block(first, LANES))
            prefetch(patterns.soon, block(first, LANES))
            for row in range(4):
                prefetch(patterns.samples[row], block(first, LANES))


@inline
def transitions(patterns: Patterns, before: int, cell: int) -> tuple[int, int, float]:
    """The range of the transitions out of `cell` after `before`, and their total count."""
    if not has_patterns(patterns, cell):
        return 0, 0, 0.0
    first, end = int(patterns.first_transition[cell]), patterns.first_transition[cell + 1]
    while first < end and patterns.before[first] != before:
        first += 1
    last, total = first, 0.0
    while last < end and patterns.before[last] == before:
        last, total = last + 1, total + patterns.handovers[last]
    return first, last, total


@inline
def by_target(patterns: Patterns, values: F32, first: int, last: int, cells: Lanes) -> Lanes:
    """Of those transitions, the value of the one that leads to each cell, or 0."""
    found = spread(0.0)
    for k in range(first, last):
        found = where(cells == patterns.after[k], values[k], found)
    return found


@inline
def vote(patterns: Patterns, serving: int, belief: F64, cells: Lanes, weights: F32) -> tuple[Lanes, ...]:
    """Weigh the cell's samples by their likeness to the mobile, and sum them by the cell that came next.

    Returns the sums of all and of those that came soon, and then the totals of both.
    """
    votes = votes_soon = total = total_soon = spread(0.0)
    if math.isnan(belief[layout.X]):
        return votes, votes_soon, total, total_soon
    first, last = patterns.first_sample[serving], patterns.first_sample[serving + 1]
    x, y = (
        f32(belief[layout.X] - patterns.origin[serving, 0]),
        f32(belief[layout.Y] - patterns.origin[serving, 1]),
    )
    vx, vy = f32(belief[layout.VX]), f32(belief[layout.VY])
    per_m2 = f32(0.25 / (_PLACE_M**2 + (belief[layout.XX] + belief[layout.YY]) / 4))
    xs, ys = patterns.samples[0][first:last], patterns.samples[1][first:last]
    vxs, vys = patterns.samples[2][first:last], patterns.samples[3][first:last]
    targets, soons = patterns.target[first:last], patterns.soon[first:last]
    for k in blocks(len(xs)):
        dx, dy, du, dv = xs[k] - x, ys[k] - y, vxs[k] - vx, vys[k] - vy
        apart = fma(fma(dx, dx, dy * dy), per_m2, fma(fma(du, du, dv * dv), 0.25 / _VELOCITY_MPS**2, ONE))
        weights[k] = weight = where(inside(k), ONE / ((apart * apart) * (apart * apart)), 0.0)
        total, total_soon = total + weight, fma(weight, soons[k], total_soon)
    for i in range(len(targets)):
        weight = where((cells == targets[i]) & (cells >= 0), weights[i], 0.0)
        votes, votes_soon = votes + weight, fma(weight, soons[i], votes_soon)
    return votes, votes_soon, spread(lane_sum(total)), spread(lane_sum(total_soon))


@inline
def follow_route(
    patterns: Patterns, serving: int, first_cell: int, chance: float, cells: I32, chances: F64
) -> None:
    """Extend the likeliest next cell by its commonest successors, while enough handovers bear that out."""
    before, cell = serving, first_cell
    for k in range(1, len(cells)):
        first, last, total = transitions(patterns, before, cell)
        if before < 0 or first == last or patterns.handovers[first] < _ROUTE_LEAST_COUNT:
            return
        further = chance * patterns.handovers[first] / (total + 1)
        if further < _ROUTE_LEAST_CHANCE:
            return
        cells[k - 1], chances[k - 1] = cell, chance
        before, cell, chance = cell, int(patterns.after[first]), further
        cells[k], chances[k] = cell, chance

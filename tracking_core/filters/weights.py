"""Importance weights and resampling."""

import math

import numpy as np

from tracking_core.arrays import F32, I32
from tracking_core.draws import uniform
from tracking_core.fastmath import HALF, ONE, at_least, at_most, exp, f32
from tracking_core.jit import inline, kernel
from tracking_core.lane_types import LANES
from tracking_core.lanes import (
    block,
    blocks,
    fma,
    how_many,
    indices,
    inside,
    lane_sum,
    permute,
    running_max,
    running_sum,
    spread,
    take,
    to_int,
    where,
)
from tracking_core.rows import dot, largest, search

_UNITS = 2.0**30  # in a whole weight. Counted in these, a running sum never falls, nor rises without a weight


@kernel
def exponentiate(log_weights: F32, less: f32, weights: F32) -> f32:
    """Fill in exp(log_weights - less), and return the sum."""
    sums = spread(0.0)
    for k in blocks(len(log_weights)):
        weights[k] = weight = exp(log_weights[k] - less)
        sums += where(inside(k), weight, 0.0)
    return f32(lane_sum(sums))


@kernel
def normalise(log_weights: F32, weights: F32) -> float:
    """Make both sum to one, and return the logarithm of the sum that they had."""
    top = largest(log_weights)
    mass = exponentiate(log_weights, top, weights)
    log_total, per_total = top + f32(math.log(mass)), ONE / mass
    for k in blocks(len(log_weights)):
        weights[k] *= per_total
        log_weights[k] -= log_total
    return float(log_total)


@inline
def effective_sample_size(weights: F32) -> float:
    """1 / Σw², for weights that sum to one."""
    return float(1 / dot(weights, weights))


@kernel
def resample_systematic(weights: F32, mass: f32, key: np.uint64, spare: I32, parents: I32) -> None:
    """Choose parents with one draw and an even comb over the cumulative weights, whose sum is `mass`.

    Each particle marks where its children begin, and the marks are then carried forward.
    `spare` may have any length.
    """
    size, reached = len(parents), 0
    per_weight, per_unit, lead = f32(_UNITS / mass), f32(size / _UNITS), ONE - uniform(key, 0)
    for k in blocks(size):
        parents[k] = 0
    for first in range(0, len(weights), len(spare)):
        part, marked = weights[first : first + len(spare)], 0
        for k in blocks(len(part)):
            units = to_int(fma(part[k], per_weight, HALF))
            through = running_sum(units) + reached
            begin, reached = to_int(fma(through - units, per_unit, lead)), through[LANES - 1]
            spare[k] = at_least(at_most(begin, size - 1), 0)
            marked += how_many((begin < size) & inside(k))
        for i in range(marked):
            parents[np.uint32(spare[i])] = first + i
    latest = 0
    for k in blocks(size):
        parents[k] = carried = at_least(running_max(parents[k]), latest)
        latest = carried[LANES - 1]


@kernel
def pick_evenly(weights: F32, offset: float, picked: I32) -> None:
    """A few particles at even steps of the cumulative weight, each `offset` into its step.

    The weight is accumulated over every LANES-th particle from the first, then from the second, and so on.
    """
    totals = spread(0.0)
    for k in blocks(len(weights)):
        totals += weights[k]
    through = running_sum(totals)
    for few in blocks(len(picked)):
        goal = (indices(few) + offset) * (through[LANES - 1] / len(picked))
        lane = search(through, goal)
        left, passed = goal - permute(through - totals, lane), lane
        for k in blocks(len(weights)):
            left -= permute(weights[k], lane)
            passed += where(left >= 0, LANES, 0)
        picked[few] = at_most(passed, len(weights) - 1)


@kernel
def resample_residual(weights: F32, key: np.uint64, parents: I32) -> None:
    """Give each particle ⌊Nw⌋ children, and draw the rest independently by the fractions left over."""
    size, mass, filled = len(parents), 0.0, 0
    for weight in weights:
        mass += weight
    scale = size / mass
    for parent in range(len(weights)):
        for _ in range(min(int(weights[parent] * scale), size - filled)):
            parents[filled] = parent
            filled += 1
    parent, reached, above = 0, weights[0] * scale % 1, 1.0
    for i in range(filled, size):
        above *= np.float64(uniform(key, i)) ** (1 / (size - i))  # uniform draws, in rising order
        while reached < (1 - above) * (size - filled) and parent < len(weights) - 1:
            parent += 1
            reached += weights[parent] * scale % 1
        parents[i] = parent


@kernel
def pick_columns(rows: F32, parents: I32, out: F32) -> None:
    """`out[r, i] = rows[r, parents[i]]`. It is quickest where the parents of a block lie close together."""
    for k in blocks(len(parents)):
        parent = parents[k]
        first, left = parent[0], rows.shape[1] - parent[0]
        near, far = block(first, left), block(first + LANES, max(left - LANES, 0))
        gap = parent - first
        if how_many(((gap < 0) | (gap >= 2 * LANES)) & inside(k)):
            for r in range(len(rows)):
                out[r][k] = take(rows[r], parent, True, 0.0)
        else:
            for r in range(len(rows)):
                out[r][k] = where(gap < LANES, permute(rows[r][near], gap), permute(rows[r][far], gap))

"""Drawing particles by their weights."""

from typing import NamedTuple

import numpy as np

from tracking_core.kernels.arrays import F32, I32, scratch_rows
from tracking_core.kernels.draws import uniform
from tracking_core.kernels.fastmath import HALF, ONE, at_least, at_most, f32
from tracking_core.kernels.jit import inline, kernel
from tracking_core.kernels.lane_types import LANES
from tracking_core.kernels.lanes import (
    Lanes,
    block,
    blocks,
    compress,
    fma,
    how_many,
    indices,
    inside,
    permute,
    running_max,
    running_sum,
    spread,
    take,
    to_int,
    where,
)
from tracking_core.kernels.rows import search

# A whole weight has this many units. Counted in them, a running sum never falls, nor rises without a weight.
_UNITS = 2.0**30


class Lists(NamedTuple):
    """Of particles, with room for all and a block more."""

    children: I32  # how many each has
    childless: I32
    fertile: I32  # those with more than one
    parents: I32


def make_lists(particles: int) -> Lists:
    return Lists(*scratch_rows(4, particles + LANES, np.int32))


@inline
def _count_strata(
    weights: Lanes, per_weight: f32, reached: Lanes, size: int, key: np.uint64
) -> tuple[Lanes, Lanes, Lanes]:
    """Of an even comb over the cumulative weight: how many teeth lie before each weight, and up to its end.

    Also returns the units `reached` after these weights.
    """
    units, per_unit, lead = to_int(fma(weights, per_weight, HALF)), size / _UNITS, ONE - uniform(key, 0)
    running = running_sum(units)
    through = running + reached
    before, after = to_int(fma(through - units, per_unit, lead)), to_int(fma(through, per_unit, lead))
    return at_most(before, size), at_most(after, size), reached + permute(running, LANES - 1)


@inline
def _carry_forward(parents: I32) -> None:
    """From zeros and a mark where each parent's children begin, to every child's parent, with no branches."""
    latest = spread(0)
    for k in blocks(len(parents)):
        running = running_max(parents[k])
        parents[k], latest = at_least(running, latest), at_least(permute(running, LANES - 1), latest)


@kernel
def draw_parents(weights: F32, key: np.uint64, spare: I32, parents: I32) -> None:
    """By systematic resampling of weights that sum to one. `spare` may have any length."""
    size, reached = len(parents), spread(0)
    for k in blocks(size):
        parents[k] = 0
    for first in range(0, len(weights), len(spare)):
        part, marked = weights[first : first + len(spare)], 0
        for k in blocks(len(part)):
            begin, _, reached = _count_strata(part[k], f32(_UNITS), reached, size, key)
            spare[k] = at_least(at_most(begin, size - 1), 0)
            marked += how_many((begin < size) & inside(k))
        for i in range(marked):
            parents[np.uint32(spare[i])] = first + i
    _carry_forward(parents)


@inline
def pick_by_running_sum(through: F32, key: np.uint64, picked: I32) -> None:
    """Systematic resampling by bisection, for a few draws from many weights. `through` ends at 1."""
    left = len(through)
    for k in blocks(len(picked)):
        picked[k] = 0
    while left > 1:
        half = left // 2
        for k in blocks(len(picked)):
            goal = (indices(k) + uniform(key, 0)) * (1 / len(picked))
            picked[k] += where(take(through, picked[k] + (half - 1), True, 0.0) <= goal, half, 0)
        left -= half


@kernel
def count_systematic(weights: F32, mass: f32, size: int, key: np.uint64, children: I32) -> None:
    """Share out `size` children with one draw and an even comb over the weights, whose sum is `mass`."""
    reached = after = spread(0)
    for k in blocks(len(weights)):
        before, after, reached = _count_strata(weights[k], f32(_UNITS / mass), reached, size, key)
        children[k] = after - before
    if after[LANES - 1] < size:  # by rounding
        children[children[: len(weights)].argmax()] += size - after[LANES - 1]


@kernel
def count_residual(weights: F32, key: np.uint64, children: I32) -> None:
    """Give each particle ⌊Nw⌋ children, and draw the rest independently by the fractions left over."""
    size, mass, given = len(weights), 0.0, 0
    for weight in weights:
        mass += weight
    scale = size / mass
    for parent in range(size):
        children[parent] = min(int(weights[parent] * scale), size - given)
        given += children[parent]
    parent, reached, above = 0, weights[0] * scale % 1, 1.0
    for i in range(given, size):
        above *= np.float64(uniform(key, i)) ** (1 / (size - i))  # uniform draws, in rising order
        while reached < (1 - above) * (size - given) and parent < size - 1:
            parent += 1
            reached += weights[parent] * scale % 1
        children[parent] += 1


@kernel
def reproduce(rows: F32, lists: Lists) -> int:
    """Copy columns over those of the childless, until each is there as often as it has children.

    There are no more children than columns, and their counts are used up. Returns how many of
    `lists.childless` it has filled. The rest, if any, are free.
    """
    children, childless, fertile, parents = lists
    free = listed = copies = 0
    for k in blocks(rows.shape[1]):
        count = children[k]
        childless[block(free, LANES)] = compress(indices(k), (count == 0) & inside(k))
        fertile[block(listed, LANES)] = compress(indices(k), count > 1)
        children[block(listed, LANES)] = compress(count - 1, count > 1)
        free, listed = free + how_many((count == 0) & inside(k)), listed + how_many(count > 1)
    for k in blocks(free):
        parents[k] = 0
    for i in range(listed):
        parents[np.uint32(copies)] = fertile[i]
        copies += children[i]
    _carry_forward(parents[:copies])
    for r in range(len(rows)):
        for i in range(copies):
            rows[r, np.uint32(childless[i])] = rows[r, np.uint32(parents[i])]
    return copies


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

"""What the learned map says about a report at many points."""

import math

from tracking_core.kernels.arrays import I32
from tracking_core.kernels.fastmath import ONE, at_least
from tracking_core.kernels.jit import inline, kernel
from tracking_core.kernels.lane_types import LANES
from tracking_core.kernels.lanes import (
    Block,
    Lanes,
    block,
    blocks,
    first_lane,
    fma,
    how_many,
    indices,
    inside,
    permute,
    prefetch,
    spread,
    take,
    where,
)
from tracking_core.kernels.rows import FACTORS_PER_LOG, add_log, fill
from tracking_core.radio.footprints import exponent, footprint_of, remoteness
from tracking_core.radio.map_lines import (
    ABSENT,
    AS_HEARD,
    AS_SERVING,
    GROUP_BITS,
    Lines,
    find_lines,
    log_chance,
    precision_per_db,
    prefetch_group,
    read_odds,
    read_words,
    residual_db,
    squares_away,
)
from tracking_core.radio.model import Radio
from tracking_core.radio.places import NOWHERE, places_at
from tracking_core.radio.survey_map import SurveyMap
from tracking_core.radio.workspace import Points, Workspace, is_mapped

_LISTED_AT_ONCE = 64  # the last groups on the list that a point looks among, which bounds the work


@inline
def _list_groups(size: int, work: Workspace) -> int:
    """List the groups of the points' places, give each point its item, and return the list's length."""
    count = 0
    for k in blocks(size):
        group, item = work.place[k] >> GROUP_BITS, where(inside(k), -1, 0)
        for i in range(max(count - _LISTED_AT_ONCE, 0), count):
            item = where(group == work.listed[i], i, item)
        while how_many(item < 0):
            work.listed[count] = new = group[first_lane(item < 0)]
            item, count = where(group == new, count, item), count + 1
        work.item[k] = item
    return count


@inline
def _find_starts(lines: Lines, cells: I32, count: int, work: Workspace) -> None:
    """For each listed group, where the words of the report's cells start. They are fetched meanwhile."""
    k = block(0, LANES)
    wanted, half = cells[block(0, len(cells))], where(indices(k) == 0, AS_SERVING, AS_HEARD)
    for i in range(count):
        prefetch_group(lines, work.listed[i])
    for i in range(count):
        own = block(max(work.listed[i], 0) << GROUP_BITS, LANES)
        prefetch(lines.spots, own)
        prefetch(lines.odds, own)
    for i in range(count):
        work.starts[i][k] = find_lines(lines, work.listed[i], wanted) + half
    for j in range(len(cells)):
        for i in range(count):
            prefetch(lines.words[0], block(max(work.starts[i, j], 0), LANES))


@inline
def _starts_of(j: int, count: int, k: Block, first: Lanes, work: Workspace) -> Lanes:
    """For a block of points, of the report's cell j. `first` are those of the first listed groups."""
    item = work.item[k]
    if count <= LANES:
        return permute(first, item)
    return take(work.starts, item * LANES + j, True, ABSENT)


@inline
def _read_places(survey: SurveyMap, at: Points, work: Workspace) -> None:
    """Fill in the visits, and leave the logarithm of each point's novelty in `work.sums[1]`."""
    trust, origin = survey.trust, (at.origin_x, at.origin_y)
    for k in blocks(len(at.x)):
        place = where(inside(k), work.place[k], NOWHERE)
        visits, work.sums[1][k] = read_odds(survey.lines, place)
        dx, dy = squares_away(survey.lines, place, survey.square_m, origin, (at.x[k], at.y[k]))
        visits = at_least(fma(fma(dx, dx, dy * dy), -0.5, visits), -trust.off_map)
        work.visits[k] = trust.visits * where(place == NOWHERE, -trust.off_map, visits)


@inline
def _read_cell(radio: Radio, cell: int, j: int, count: int, at: Points, work: Workspace) -> None:
    """Correct one cell's predicted level, and add the chance that it is in the report to the evidence.

    Where the map lacks the cell, that is the chance in the middle of its footprint, and `work.sums[0]`
    takes on how far off that the point is.
    """
    trust, footprint = radio.survey.trust, footprint_of(radio.laws[cell], j, at.origin_x, at.origin_y)
    weight = trust.heard if j else trust.serving
    log_peak = math.log(trust.heard_peak if j else trust.serving_peak)
    listed, level_dbm, remote, novelty = block(0, count), work.level_dbm[j], work.sums[0], work.sums[1]
    first = take(work.starts, indices(listed) * LANES + j, inside(listed), spread(ABSENT))
    for k in blocks(len(at.x)):
        word = read_words(radio.survey.lines, _starts_of(j, count, k, first, work), work.place[k])
        level_dbm[k] += residual_db(word)
        work.precision[j][k] = where(word != 0, precision_per_db(word), 1 / radio.noise.unmapped_db)
        work.evidence[k] += weight * where(word != 0, log_chance(word), log_peak + novelty[k])
        remote[k] *= where(word != 0, ONE, remoteness(footprint, at.x[k], at.y[k]))


@kernel
def consult_map(radio: Radio, cells: I32, at: Points, work: Workspace) -> bool:
    """Correct the predicted levels, and fill in precision, evidence and visits, unless no cell is mapped."""
    survey, trust, size, mapped = radio.survey, radio.survey.trust, len(at.x), False
    for cell in cells:
        mapped |= is_mapped(radio, cell)
    if not mapped:
        return False
    places_at(survey.lookup, at.origin_x, at.origin_y, at.x, at.y, work.place)
    count = _list_groups(size, work)
    _find_starts(survey.lines, cells, count, work)
    _read_places(survey, at, work)
    evidence, remote, novelty = work.evidence[:size], work.sums[0], work.sums[1]
    for k in blocks(size):
        evidence[k], remote[k] = 0.0, 1.0
    for j, cell in enumerate(cells):
        if is_mapped(radio, cell):
            _read_cell(radio, cell, j, count, at, work)
        else:
            fill(work.precision[j, :size], 1 / radio.noise.unmapped_db)
            for k in blocks(size):
                evidence[k] += (trust.heard if j else trust.serving) * at_least(novelty[k], -trust.new_cell)
            if cell >= 0:
                footprint = footprint_of(radio.laws[cell], j, at.origin_x, at.origin_y)
                for k in blocks(size):
                    remote[k] *= remoteness(footprint, at.x[k], at.y[k])
        if j % FACTORS_PER_LOG == 0 or j == len(cells) - 1:
            add_log(remote, exponent(trust, j), evidence)
    return True

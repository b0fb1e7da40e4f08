"""The log-likelihood of one report at many points."""

import math
from typing import NamedTuple

import numpy as np

from tracking_core.arrays import F32, I8, I32
from tracking_core.batch import EXACT, MAX_READINGS, Readings
from tracking_core.fastmath import HALF, ONE, ZERO, at_least, at_most, f32, log, student4_cdf
from tracking_core.jit import inline, kernel
from tracking_core.lanes import Block, Lanes, block, blocks, fma, how_many, inside, spread, sqrt, where
from tracking_core.radio.guesswork import add_hearing
from tracking_core.radio.map_evidence import consult_map
from tracking_core.radio.model import Noise, Radio
from tracking_core.radio.pathloss import (
    AT_SITE,
    SCALE,
    X,
    Y,
    predict_levels,
)
from tracking_core.radio.workspace import Points, Workspace, is_placed, is_surveyed
from tracking_core.rows import FACTORS_PER_LOG, MOST_FACTOR, fill

_HYSTERESIS_DB = 4.0  # a network keeps a mobile on a cell that is this much weaker than the best
_REPORT_PERIOD_S = 0.48
_NORMAL_PEAK = f32(1 / math.sqrt(2 * math.pi))
# Timing advance: rounding and timing error make it read a little short, and reflections long.
_RANGE_ERROR_STEPS, _RANGE_ERROR_M = 0.4, 30.0
_DETOUR_M, _DETOUR_SHARE = 60.0, 0.1
_GUESSED_RANGE_WEIGHT = f32(2.0)  # unlike a guessed level, a range has no error that lasts the whole trip


@inline
def report_weight(noise: Noise, dt_s: float) -> float:
    """What a report adds to the one `dt_s` before, if their errors have correlation ρ = exp(-dt/τ).

    (1 - ρ)/(1 + ρ) is the information per sample in such a series.
    """
    if noise.plain:
        return 1.0
    return math.tanh(max(dt_s, _REPORT_PERIOD_S) / (2 * noise.correlation_s))


@inline
def _student4_log(t: Lanes) -> Lanes:
    return -2.5 * log(fma(0.25 * t, t, ONE))


class _Levels(NamedTuple):
    """A report's usable levels, and what the model expects of them at each point."""

    exact: I32  # columns of the report
    censored: I32
    reported_dbm: F32  # this and the rest are by column
    bound: I8
    expected_dbm: F32
    precision: F32
    mapped: bool  # if not, the first row of `precision` serves for all


@inline
def _precision(levels: _Levels, j: int, k: Block) -> Lanes:
    return levels.precision[np.uint32(j * levels.mapped)][k]


@inline
def _predict(radio: Radio, readings: Readings, row: int, at: Points, work: Workspace) -> _Levels:
    """Each reported cell's level, from its law and the map."""
    cells, exact, censored = readings.cell[row, : readings.size[row]], 0, 0
    for j, cell in enumerate(cells):
        if is_placed(radio, cell):
            predict_levels(radio.laws[cell], at.origin_x, at.origin_y, at.x, at.y, work.level_dbm[j])
        if has_level(radio, readings, row, j):
            work.columns[0, exact] = work.columns[1, censored] = j
            exact += readings.bound[row, j] == EXACT
            censored += readings.bound[row, j] != EXACT
    mapped = len(radio.survey.data.entries) > 0 and consult_map(radio, cells, at, work)
    if not mapped:
        fill(work.precision[0, : len(at.x)], 1 / radio.noise.level_db)
    columns = work.columns[0, :exact], work.columns[1, :censored]
    return _Levels(
        *columns, readings.level_dbm[row], readings.bound[row], work.level_dbm, work.precision, mapped
    )


@inline
def has_level(radio: Radio, readings: Readings, row: int, j: int) -> bool:
    """Whether level j can be used, and is among the strongest that are. Of equals, the earlier is."""
    level = readings.level_dbm[row, j]
    if not is_placed(radio, readings.cell[row, j]) or math.isnan(level):
        return False
    if not radio.noise.strongest:
        return True
    stronger = 0
    for k in range(readings.size[row]):
        other = readings.level_dbm[row, k]
        if (other > level or (other == level and k < j)) and is_placed(radio, readings.cell[row, k]):
            stronger += 1
    return stronger < radio.noise.strongest


@kernel
def _plain_levels(levels: _Levels, out: F32) -> None:
    """Add the normalised Gaussian log-density of the levels."""
    if levels.mapped:
        for j in levels.exact:
            for k in blocks(len(out)):
                t = (levels.expected_dbm[j][k] - levels.reported_dbm[j]) * levels.precision[j][k]
                out[k] += fma(-0.5 * t, t, log(_NORMAL_PEAK * levels.precision[j][k]))
    else:
        precision = levels.precision[0, 0]
        log_peaks = len(levels.exact) * log(_NORMAL_PEAK * precision)
        for k in blocks(len(out)):
            squares = spread(0.0)
            for j in levels.exact:
                gap_db = levels.expected_dbm[np.uint32(j)][k] - levels.reported_dbm[np.uint32(j)]
                squares = fma(gap_db, gap_db, squares)
            out[k] += fma(squares, -HALF * precision * precision, log_peaks)
    for j in levels.censored:
        for i in range(len(out)):
            gap_db = levels.bound[j] * (levels.reported_dbm[j] - levels.expected_dbm[j, i])
            out[i] += math.log(
                0.5 * math.erfc(gap_db * levels.precision[j * levels.mapped, i] / math.sqrt(2)) + 1e-300
            )


@kernel
def _fit_attenuation(noise: Noise, levels: _Levels, size: int, sums: F32) -> None:
    """Leave in `sums[0]` the likeliest common loss at each point: a mean, then reweighted once.

    It is the quotient of `sums[1]`, the weighted losses, and `sums[2]`, the weights.
    """
    prior_weight = 1 / noise.attenuation_spread_db**2
    for reweighted in range(2):
        for k in blocks(size):
            weighted, weights = spread(prior_weight * noise.attenuation_db), spread(prior_weight)
            for j in levels.exact:
                precision = _precision(levels, j, k)
                loss_db = levels.expected_dbm[np.uint32(j)][k] - levels.reported_dbm[np.uint32(j)]
                weight = precision * precision
                if reweighted:
                    t = (loss_db - sums[0][k]) * precision
                    weight = 5.0 * weight / fma(t, t, 4.0)
                weighted, weights = fma(weight, loss_db, weighted), weights + weight
            sums[0][k], sums[1][k], sums[2][k] = weighted / weights, weighted, weights


@kernel
def _add_levels(noise: Noise, levels: _Levels, loss_db: F32, out: F32) -> None:
    """Student-t residuals after the common loss. A censored level counts by its tail probability."""
    per_db = 1 / noise.attenuation_spread_db
    for k in blocks(len(out)):
        out[k] += _student4_log((loss_db[k] - noise.attenuation_db) * per_db)
    for first in range(0, len(levels.exact), FACTORS_PER_LOG):
        for k in blocks(len(out)):
            spreads = peaks = spread(1.0)
            for j in levels.exact[first : first + FACTORS_PER_LOG]:
                precision = _precision(levels, j, k)
                gap_db = levels.expected_dbm[np.uint32(j)][k] - loss_db[k] - levels.reported_dbm[np.uint32(j)]
                half_t = HALF * precision * gap_db
                spreads *= at_most(fma(half_t, half_t, ONE), MOST_FACTOR)
                peaks *= 0.375 * precision
            out[k] += fma(log(spreads), -2.5, log(peaks))
    for j in levels.censored:
        for k in blocks(len(out)):
            gap_db = levels.expected_dbm[j][k] - loss_db[k] - levels.reported_dbm[j]
            out[k] += log(student4_cdf(levels.bound[j] * gap_db * _precision(levels, j, k)))


@inline
def _add_serving(radio: Radio, cells: I32, levels: _Levels, at: Points, work: Workspace, out: F32) -> None:
    """The chance that no unreported rival is stronger than the serving cell by more than the hysteresis."""
    own_dbm, rival_dbm, best_dbm = work.level_dbm[0], work.level_dbm[MAX_READINGS], work.sums[0]
    fill(best_dbm[: len(out)], -1000.0)
    report = block(0, len(cells))
    heard = where(levels.reported_dbm[report] > -math.inf, cells[report], -1)
    for rival in radio.rivals[cells[0]]:
        if rival >= 0 and not how_many((heard == rival) & inside(report)):
            predict_levels(radio.laws[rival], at.origin_x, at.origin_y, at.x, at.y, rival_dbm)
            for k in blocks(len(out)):
                best_dbm[k] = at_least(best_dbm[k], rival_dbm[k])
    per_db = 1 / radio.noise.level_db
    for k in blocks(len(out)):
        best_dbm[k] = student4_cdf((own_dbm[k] + _HYSTERESIS_DB - best_dbm[k]) * per_db)
    for k in blocks(len(out)):
        out[k] += log(best_dbm[k])


@inline
def has_range(radio: Radio, readings: Readings, row: int) -> bool:
    return not math.isnan(readings.range_m[row]) and radio.laws[readings.cell[row, 0], AT_SITE] > 0


@inline
def _add_range(radio: Radio, readings: Readings, row: int, at: Points, out: F32) -> None:
    """A Student-t in the distance, wider on the side where the timing advance reads long."""
    law, range_m = radio.laws[readings.cell[row, 0]], readings.range_m[row]
    site_x, site_y, per_unit = f32(law[X] - at.origin_x), f32(law[Y] - at.origin_y), f32(1 / law[SCALE])
    weight = _GUESSED_RANGE_WEIGHT if radio.noise.guessed else ONE
    short_m = _RANGE_ERROR_STEPS * readings.range_step_m[row] + _RANGE_ERROR_M
    per_short, per_long = f32(1 / short_m), f32(1 / math.hypot(short_m, _DETOUR_M + _DETOUR_SHARE * range_m))
    for k in blocks(len(out)):
        dx, dy = at.x[k] - site_x, at.y[k] - site_y
        excess_m = range_m - sqrt(fma(dx, dx, dy * dy)) * per_unit
        out[k] += weight * _student4_log(excess_m * where(excess_m > ZERO, per_long, per_short))


@kernel
def log_likelihood(radio: Radio, readings: Readings, row: int, at: Points, work: Workspace, out: F32) -> None:
    """Fill `out`, which is as long as the points, with the log-likelihood of report `row`."""
    cells = readings.cell[row, : readings.size[row]]
    fill(out, 0.0)
    levels = _predict(radio, readings, row, at, work)
    if radio.noise.plain:
        _plain_levels(levels, out)
        return
    _fit_attenuation(radio.noise, levels, len(out), work.sums)
    _add_levels(radio.noise, levels, work.sums[0], out)
    for k in blocks(len(out) if levels.mapped else 0):
        out[k] = fma(radio.survey.trust.level, out[k], work.evidence[k])
    if is_placed(radio, cells[0]) and not is_surveyed(radio, cells[0]):
        _add_serving(radio, cells, levels, at, work, out)
    if radio.noise.guessed:
        add_hearing(radio.laws, cells, at, work.sums[0], out)
    if has_range(radio, readings, row):
        _add_range(radio, readings, row, at, out)

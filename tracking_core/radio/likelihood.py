"""The log-likelihood of one report at many points."""

import math

from tracking_core.intake.batch import EXACT, MAX_READINGS, Readings
from tracking_core.kernels.arrays import F32, F64
from tracking_core.kernels.fastmath import ONE, ZERO, at_least, f32, log, scaled_log, student4_cdf
from tracking_core.kernels.jit import inline, kernel
from tracking_core.kernels.lanes import blocks, fma, how_many, sqrt, where
from tracking_core.kernels.rows import fill
from tracking_core.radio.footprints import add_footprints
from tracking_core.radio.levels import (
    NORMAL_PEAK,
    Levels,
    add_levels,
    fit_attenuation,
    plain_levels,
    student4_log,
)
from tracking_core.radio.map_evidence import consult_map
from tracking_core.radio.model import Noise, Radio
from tracking_core.radio.pathloss import (
    AT_SITE,
    BEAM_DB,
    SCALE,
    X,
    Y,
    law_about,
    predict_levels,
    slant2,
)
from tracking_core.radio.workspace import Points, Workspace, cells_with_levels, is_mapped, is_placed

_HYSTERESIS_DB = 4.0  # a network keeps a mobile on a cell that is this much weaker than the best
_REPORT_PERIOD_S = 0.48
# Timing advance: rounding and timing error make it read a little short, and reflections long.
_RANGE_ERROR_STEPS, _RANGE_ERROR_M = 0.4, 30.0
_DETOUR_M, _DETOUR_SHARE = 60.0, 0.1
# Angle of arrival: an error of about 10°, more near the mast, and now and then a reflection from anywhere.
_AOA_ERROR_RAD, _AOA_BLUR_M, _AOA_FLOOR, _AOA_WEIGHT = 0.18, 25.0, 0.01, 1.5


@inline
def report_weight(noise: Noise, dt_s: float) -> float:
    """What a report adds to the one `dt_s` before, if their errors have correlation ρ = exp(-dt/τ).

    (1 - ρ)/(1 + ρ) is the information per sample in such a series.
    """
    if noise.plain:
        return 1.0
    return math.tanh(max(dt_s, _REPORT_PERIOD_S) / (2 * noise.correlation_s))


@inline
def _predict(radio: Radio, readings: Readings, row: int, at: Points, work: Workspace) -> Levels:
    """Each reported cell's level, from its law and the map."""
    cells, exact, censored = readings.cell[row, : readings.size[row]], 0, 0
    for j, cell in enumerate(cells):
        if is_placed(radio, cell):
            predict_levels(radio.laws[cell], at.origin_x, at.origin_y, at.x, at.y, work.level_dbm[j])
        if has_level(radio, readings, row, j):
            work.columns[0, exact] = work.columns[1, censored] = j
            exact += readings.bound[row, j] == EXACT
            censored += readings.bound[row, j] != EXACT
    mapped = len(radio.survey.lines.cell) > 0 and consult_map(radio, cells, at, work)
    if not mapped:
        fill(work.precision[0, : len(at.x)], 1 / radio.noise.unmapped_db)
    columns = work.columns[0, :exact], work.columns[1, :censored]
    return Levels(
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


@inline
def _add_serving(radio: Radio, readings: Readings, row: int, at: Points, work: Workspace, out: F32) -> None:
    """The chance that no unreported rival is stronger than the serving cell by more than the hysteresis."""
    own_dbm, rival_dbm, best_dbm = work.level_dbm[0], work.level_dbm[MAX_READINGS], work.sums[0]
    fill(best_dbm[: len(out)], -1000.0)
    heard = cells_with_levels(readings, row)
    for rival in radio.rivals[readings.cell[row, 0]]:
        if rival >= 0 and not how_many(heard == rival):
            predict_levels(radio.laws[rival], at.origin_x, at.origin_y, at.x, at.y, rival_dbm)
            for k in blocks(len(out)):
                best_dbm[k] = at_least(best_dbm[k], rival_dbm[k])
    per_db = 1 / radio.noise.unmapped_db
    for k in blocks(len(out)):
        best_dbm[k] = student4_cdf((own_dbm[k] + _HYSTERESIS_DB - best_dbm[k]) * per_db)
    for k in blocks(len(out)):
        out[k] += radio.survey.trust.rivals * log(best_dbm[k])


@inline
def has_range(radio: Radio, readings: Readings, row: int) -> bool:
    return not math.isnan(readings.range_m[row]) and radio.laws[readings.cell[row, 0], AT_SITE] > 0


@inline
def _add_range(radio: Radio, readings: Readings, row: int, at: Points, out: F32) -> None:
    """A Student-t in the distance, wider on the side where the timing advance reads long."""
    law, range_m = radio.laws[readings.cell[row, 0]], readings.range_m[row]
    site_x, site_y, per_unit = f32(law[X] - at.origin_x), f32(law[Y] - at.origin_y), f32(1 / law[SCALE])
    weight = radio.survey.trust.range
    short_m = _RANGE_ERROR_STEPS * readings.range_step_m[row] + _RANGE_ERROR_M
    per_short, per_long = f32(1 / short_m), f32(1 / math.hypot(short_m, _DETOUR_M + _DETOUR_SHARE * range_m))
    for k in blocks(len(out)):
        dx, dy = at.x[k] - site_x, at.y[k] - site_y
        excess_m = range_m - sqrt(fma(dx, dx, dy * dy)) * per_unit
        out[k] += weight * student4_log(excess_m * where(excess_m > ZERO, per_long, per_short))


@inline
def _add_angle(law: F64, aoa_rad: float, at: Points, out: F32) -> None:
    """A Student-t in the chord between the reported direction and the point's, over an even floor."""
    site_x, site_y = f32(law[X] - at.origin_x), f32(law[Y] - at.origin_y)
    east, north = f32(math.sin(aoa_rad)), f32(math.cos(aoa_rad))
    for k in blocks(len(out)):
        dx, dy = at.x[k] - site_x, at.y[k] - site_y
        away2 = fma(dx, dx, fma(dy, dy, ONE))
        chord2 = 2.0 - 2.0 * fma(dx, east, dy * north) / sqrt(away2)
        share = ONE / (ONE + 0.5 * chord2 / (_AOA_ERROR_RAD**2 + _AOA_BLUR_M**2 / away2))
        out[k] += _AOA_WEIGHT * log(fma(share, share, _AOA_FLOOR))


@inline
def _is_textbook(radio: Radio, readings: Readings, row: int) -> bool:
    """Whether a report has exact levels of omnidirectional cells with no map, as in the papers."""
    for j in range(readings.size[row]):
        cell = readings.cell[row, j]
        if (
            readings.bound[row, j] != EXACT
            or is_mapped(radio, cell)
            or (cell >= 0 and radio.laws[cell, BEAM_DB])
        ):
            return False
    return True


@inline
def _textbook(radio: Radio, readings: Readings, row: int, at: Points, out: F32) -> None:
    """The same as `plain_levels`, but straight from the laws."""
    levels, per_db = 0, f32(math.sqrt(0.5) / radio.noise.level_db)
    for j in range(readings.size[row]):
        levels += has_level(radio, readings, row, j)
    fill(out, levels * log(f32(NORMAL_PEAK / radio.noise.level_db)))
    for j in range(readings.size[row]):
        if has_level(radio, readings, row, j):
            law = law_about(radio.laws[readings.cell[row, j]], at.origin_x, at.origin_y)
            gain, offset = per_db * law.per_log, per_db * (law.intercept_dbm - readings.level_dbm[row, j])
            for k in blocks(len(out)):
                gap = scaled_log(slant2(law, at.x[k], at.y[k]), gain, offset)
                out[k] = fma(gap, -ONE * gap, out[k])


@kernel
def log_likelihood(radio: Radio, readings: Readings, row: int, at: Points, work: Workspace, out: F32) -> bool:
    """Fill `out`, which is as long as the points, with the log-likelihood of report `row`.

    Returns whether the map knows any of its cells, in which case `work.visits` is filled in too.
    """
    cells = readings.cell[row, : readings.size[row]]
    if radio.noise.plain and _is_textbook(radio, readings, row):
        _textbook(radio, readings, row, at, out)
        return False
    fill(out, 0.0)
    levels = _predict(radio, readings, row, at, work)
    if radio.noise.plain:
        plain_levels(levels, out)
        return False
    fit_attenuation(radio.noise, levels, len(out), work.sums)
    add_levels(radio.noise, levels, work.sums[0], out)
    if not levels.mapped:
        fill(work.evidence[: len(out)], 0.0)
        add_footprints(radio, cells, at, work.sums[0], work.evidence[: len(out)])
    for k in blocks(len(out)):
        out[k] = fma(radio.survey.trust.level, out[k], work.evidence[k])
    if is_placed(radio, cells[0]) and not is_mapped(radio, cells[0]):
        _add_serving(radio, readings, row, at, work, out)
    if has_range(radio, readings, row):
        _add_range(radio, readings, row, at, out)
    if not math.isnan(readings.aoa_rad[row]) and cells[0] >= 0 and radio.laws[cells[0], AT_SITE]:
        _add_angle(radio.laws[cells[0]], readings.aoa_rad[row], at, out)
    return levels.mapped

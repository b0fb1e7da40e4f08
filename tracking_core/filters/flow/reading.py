"""What the flow filter makes of a report before it weighs any particle."""

import math

from tracking_core.filters.flow.parts import (
    CONTENT,
    FIRST_RECENT,
    MISFIT,
    NOVELTY,
    OFFSET_AGE_S,
    OFFSET_DB,
    RECENT,
    STARTED,
    Models,
    Scratch,
    Seen,
    Session,
    running_gain,
)
from tracking_core.filters.flow.search import WAITED_S, is_due
from tracking_core.filters.track import Step
from tracking_core.intake.batch import Readings
from tracking_core.kernels.arrays import F32, F64
from tracking_core.kernels.draws import uniform
from tracking_core.kernels.fastmath import f32
from tracking_core.kernels.jit import inline, kernel
from tracking_core.kernels.rows import dot
from tracking_core.model.flow_settings import FlowSettings
from tracking_core.radio.fingerprints import Likeness, find_matches
from tracking_core.radio.likelihood import report_weight
from tracking_core.radio.model import Radio
from tracking_core.radio.pathloss import AT_SITE
from tracking_core.radio.workspace import Workspace, is_mapped

# A handset's offset is the running mean of the levels' common error. Shadowing explains the first few dB.
_OFFSET_MEMORY_S, _OFFSET_PRIOR_S, _OFFSET_DEAD_DB = 60.0, 10.0, 3.0
_LONGEST_REPORT_S = 5.0
_TABLE_DRAW = 99


@kernel
def _handset_offset_db(header: F64) -> float:
    """None of a small common error, and nearly all of a large one."""
    seen_db = float(header[OFFSET_DB])
    return seen_db - _OFFSET_DEAD_DB**2 / seen_db if abs(seen_db) > _OFFSET_DEAD_DB else 0.0


@inline
def _take_report(readings: Readings, row: int, header: F64, own: Readings) -> bool:
    """Copy the report without the handset's offset. True if it repeats the last one."""
    offset_db = _handset_offset_db(header)
    own.size[0], own.range_m[0], own.range_step_m[0] = (
        readings.size[row],
        readings.range_m[row],
        readings.range_step_m[row],
    )
    own.aoa_rad[0], content = readings.aoa_rad[row], 0.0
    for j in range(readings.size[row]):
        own.cell[0, j], own.bound[0, j] = readings.cell[row, j], readings.bound[row, j]
        own.level_dbm[0, j] = readings.level_dbm[row, j] - offset_db
        content += math.sqrt(readings.cell[row, j] + 2.0) * readings.level_dbm[row, j]
    stale, header[CONTENT] = content == header[CONTENT], content
    return bool(stale)


@inline
def _freshness(report: Readings, header: F64) -> float:
    """The share of the report's cells that the mobile has not heard lately. Their errors are new too."""
    recent, fresh = header[FIRST_RECENT:], 0
    for cell in report.cell[0, : report.size[0]]:
        known = False
        for slot in range(RECENT):
            known |= recent[slot] == cell + 1
        if not known:
            recent[int(recent[RECENT])], recent[RECENT] = cell + 1, (recent[RECENT] + 1) % RECENT
            fresh += 1
    return float(fresh / report.size[0])


@inline
def _note_strangeness(radio: Radio, report: Readings, misfit: float, dt_s: float, header: F64) -> None:
    """Running means of the signs that the mobile is where the survey was not, or hears what it did not."""
    novelty = 0.0
    for cell in report.cell[0, : report.size[0]]:
        novelty += (not is_mapped(radio, cell)) / report.size[0]
    gain = running_gain(header, dt_s)
    header[MISFIT] += gain * (misfit - header[MISFIT])
    header[NOVELTY] += gain * (novelty - header[NOVELTY])


@inline
def _odds(flow: FlowSettings, excess_misfit: float) -> float:
    return math.exp(min(excess_misfit / flow.strange_width, 20.0))


@inline
def _by_table(models: Models, step: Step, header: F64) -> bool:
    """What was learned says little of a report unlike all that it was learned from. The table still does.

    A draw for each report mixes the two over time, at the cost of one.
    """
    serving, flow = step.readings.cell[step.row, 0], models.flow
    if serving < 0 or not (models.table.laws[serving, AT_SITE] and len(models.prints.points)):
        return False
    odds = _odds(flow, header[MISFIT] - flow.foreign_misfit)
    return bool(odds / (1 + odds) > (uniform(step.key, _TABLE_DRAW) if header[STARTED] else 0.5))


@inline
def read_report(models: Models, step: Step, session: Session, scratch: Scratch) -> Seen:
    """Leave the report in `scratch.report`, and in a search the fingerprints like it in `scratch.matches`."""
    flow, header = models.flow, session.header
    stale = _take_report(step.readings, step.row, header, scratch.report)
    share = report_weight(models.radio.noise, step.dt_s) * (flow.stale if stale else 1.0)
    share += flow.fresh * _freshness(scratch.report, header)
    searches, matches, misfit = not header[STARTED] or is_due(session.search, step.dt_s, share), 0, 0.0
    if searches:
        matches, misfit = find_matches(
            models.prints, scratch.report, 0, flow.match_db, flow.sharpness, scratch.matches
        )
        _note_strangeness(models.radio, scratch.report, misfit, session.search[WAITED_S] + step.dt_s, header)
    familiar = (1 - header[NOVELTY]) / (1 + _odds(flow, header[MISFIT] - flow.strange_misfit))
    return Seen(
        step.key,
        f32(share if header[STARTED] else flow.first),
        searches,
        Likeness(
            matches,
            flow.match,
            flow.spread_m,
            flow.unmatched * (1 + _odds(flow, misfit - flow.strange_misfit)),
        ),
        familiar,
        _by_table(models, step, header),
    )


@inline
def learn_offset(radio: Radio, dt_s: float, weights: F32, work: Workspace, header: F64) -> None:
    """The likelihood has left the weighted sum of each point's losses, and of the weights, prior included."""
    prior = radio.noise.attenuation_spread_db**-2
    weight = dot(weights, work.sums[2]) - prior
    if weight > 1e-3 * prior:
        applied_db = _handset_offset_db(header)
        seen_db = applied_db - (dot(weights, work.sums[1]) - prior * radio.noise.attenuation_db) / weight
        span_s = min(dt_s, _LONGEST_REPORT_S)
        header[OFFSET_AGE_S] = min(header[OFFSET_AGE_S] + span_s, _OFFSET_MEMORY_S)
        header[OFFSET_DB] += (seen_db - header[OFFSET_DB]) * span_s / (header[OFFSET_AGE_S] + _OFFSET_PRIOR_S)

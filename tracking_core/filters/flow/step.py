"""One step of the flow filter."""

import math

import numpy as np

from tracking_core.data import layout
from tracking_core.filters.flow.moves import VX, VY, X, Y, move, start_velocity
from tracking_core.filters.flow.parts import (
    LOG_WEIGHT,
    ORIGIN_X,
    ORIGIN_Y,
    START_CANDIDATES,
    STARTED,
    UNMIXED_S,
    Models,
    Results,
    Scratch,
    Seen,
    Session,
    points_of,
)
from tracking_core.filters.flow.proposal import propose
from tracking_core.filters.flow.reading import learn_offset, read_report
from tracking_core.filters.flow.search import SEARCH_EVERY_S, WAITED_S, WAITED_SHARE, hold, recall
from tracking_core.filters.flow.summary import follow_matches, forecast, note_doubts, summarise, take_moments
from tracking_core.filters.resampling import Lists, count_systematic, draw_parents, reproduce
from tracking_core.filters.track import Step
from tracking_core.filters.weights import normalise
from tracking_core.intake.sessions import NEW_TRACK, Steps
from tracking_core.kernels.arrays import F32
from tracking_core.kernels.draws import subkey, uniform
from tracking_core.kernels.fastmath import ZERO, f32
from tracking_core.kernels.jit import inline, kernel, long_kernel
from tracking_core.kernels.lanes import blocks, fma
from tracking_core.kernels.rows import exponentiate, fill
from tracking_core.radio.candidates import anchor_cell
from tracking_core.radio.fingerprints import add_matches
from tracking_core.radio.likelihood import log_likelihood
from tracking_core.radio.pathloss import X as SITE_X
from tracking_core.radio.pathloss import Y as SITE_Y
from tracking_core.radio.workspace import Points, prefetch_cells

_CANDIDATES = 96
_MOST_STRAY = 0.95  # however strange the reports, the map's candidates keep the rest of the weight
_MIX_EVERY_S = 3.75  # how often candidates join the track: at every other search
_LEAST_JOINING = 1 / 16  # of the particles, however little they weigh, so that they can prove themselves
_LEAP_M, _FASTEST_MPS = 3000.0, 100.0  # an estimate that moves further had lost its mobile

_MOVE_KEY, _FIX_KEY, _RESAMPLE_KEY, _JOIN_KEY, _VELOCITY_KEY, _FORECAST_KEY, _LAST_KEY = range(7)
_STAGGER_DRAW = 98


@inline
def _score(models: Models, seen: Seen, at: Points, scratch: Scratch, out: F32) -> None:
    """The report's log-likelihood, and the pull of the map's places."""
    radio = models.table if seen.by_table else models.radio
    if log_likelihood(radio, scratch.report, 0, at, scratch.work, out):
        for k in blocks(len(out)):
            out[k] = fma(seen.familiar, scratch.work.visits[k], out[k])


@inline
def _weigh_candidates(candidates: F32, size: int, share: f32, scratch: Scratch) -> float:
    """Leave their weights in `scratch.weights`, and return the log of their mean likelihood."""
    log_weights = scratch.score[:size]
    for k in blocks(size):
        log_weights[k] = fma(share, candidates[3][k], candidates[2][k])
    return normalise(log_weights, scratch.weights)


@kernel
def _resample(cloud: F32, kept: int, share: float, key: np.uint64, spare: F32, lists: Lists) -> int:
    """Draw `kept` particles, and give them `share` of the weight. Returns as `reproduce` does."""
    weights = spare[: cloud.shape[1]]
    count_systematic(weights, exponentiate(cloud[LOG_WEIGHT], ZERO, weights), kept, key, lists.children)
    fill(cloud[LOG_WEIGHT], math.log(share / max(kept, 1)))
    return reproduce(cloud[:LOG_WEIGHT], lists)


@kernel
def _join(models: Models, at: Points, share: float, key: np.uint64, cloud: F32, scratch: Scratch) -> None:
    """Give `share` of the weight to particles drawn from the weighed candidates."""
    size, lists = cloud.shape[1], scratch.lists
    joining = math.ceil(size * max(share, _LEAST_JOINING))
    used = _resample(cloud, size - joining, 1 - share, subkey(key, _RESAMPLE_KEY), scratch.spare, lists)
    parents, velocity_key = lists.parents[:joining], subkey(key, _VELOCITY_KEY)
    draw_parents(scratch.weights[: len(at.x)], subkey(key, _JOIN_KEY), lists.children, parents)
    log_weight = math.log(max(share, 1e-20) / joining)
    for k in range(joining):
        i, x, y = lists.childless[used + k], at.x[parents[k]], at.y[parents[k]]
        cloud[X, i], cloud[Y, i], cloud[LOG_WEIGHT, i] = x, y, log_weight
        cloud[VX, i], cloud[VY, i] = start_velocity(
            models.radio.survey, models.flow, at.origin_x + x, at.origin_y + y, velocity_key, k
        )


@inline
def _predict(models: Models, step: Step, track: Session, scratch: Scratch) -> None:
    at, key = points_of(track.header, track.cloud), subkey(step.key, _MOVE_KEY)
    move(models.radio.survey, models.flow, at, step.dt_s, key, track.cloud, scratch.moving)
    track.header[UNMIXED_S] += step.dt_s


@inline
def _weigh(models: Models, seen: Seen, track: Session, scratch: Scratch) -> float:
    """Update the weights, leave them in `scratch.weights`, and return the log-likelihood of the report."""
    score, log_weights = scratch.score[: track.cloud.shape[1]], track.cloud[LOG_WEIGHT]
    at, pull = points_of(track.header, track.cloud), scratch.spare[: len(score)]
    _score(models, seen, at, scratch, score)
    if seen.likeness.matches:
        fill(pull, 0.0)
        add_matches(models.prints.points, scratch.matches, seen.likeness, at, pull)
        for k in blocks(len(score)):  # The matches stand in for those of the reports since the last search.
            score[k] += pull[k]
            log_weights[k] += track.search[WAITED_SHARE] * pull[k]
        if track.search[WAITED_SHARE]:
            normalise(log_weights, scratch.weights)
    for k in blocks(len(score)):
        log_weights[k] += seen.share * score[k]
    return normalise(log_weights, scratch.weights)


@inline
def _challenge(models: Models, seen: Seen, track: Session, scratch: Scratch, out: Results) -> None:
    """Fix the mobile from this report alone. Its candidates start the track, or now and then join it."""
    (header, cloud, _), flow, candidates = track, models.flow, scratch.candidates
    size = _CANDIDATES if header[STARTED] else START_CANDIDATES
    at, key = (
        Points(header[ORIGIN_X], header[ORIGIN_Y], candidates[0, :size], candidates[1, :size]),
        subkey(seen.key, _FIX_KEY),
    )
    stray = min(1 - seen.familiar * (1 - flow.stray), _MOST_STRAY)
    propose(models.radio, scratch.report, stray, key, at, scratch.moving.integers, candidates[2, :size])
    _score(models, seen, at, scratch, candidates[3, :size])
    if seen.likeness.matches:
        add_matches(models.prints.points, scratch.matches, seen.likeness, at, candidates[3, :size])
    _weigh_candidates(candidates, size, f32(flow.lone), scratch)
    take_moments(at, scratch.weights[:size], flow.softness_m, out.fix)
    if not header[STARTED]:
        out.belief[layout.LOG_LIKELIHOOD] = _weigh_candidates(candidates, size, seen.share, scratch)
        _join(models, at, 1.0, seen.key, cloud, scratch)
    elif header[UNMIXED_S] >= _MIX_EVERY_S:
        log_ratio = (
            _weigh_candidates(candidates, size, seen.share, scratch) - out.belief[layout.LOG_LIKELIHOOD]
        )
        odds = flow.jump_per_s * header[UNMIXED_S] * math.exp(min(log_ratio, 30.0))
        _join(models, at, odds / (1 + odds), seen.key, cloud, scratch)
        header[UNMIXED_S], out.belief[layout.RECOVERED] = 0.0, odds > 10


@inline
def _report(models: Models, step: Step, seen: Seen, track: Session, scratch: Scratch, out: Results) -> None:
    moved_m = summarise(models, track.header, track.cloud, scratch, out.belief, out.track)
    if track.header[STARTED] and moved_m > _LEAP_M + _FASTEST_MPS * step.dt_s:  # a stray particle took over
        out.belief[layout.RECOVERED] = True
    if seen.searches:
        forecast(models, subkey(step.key, _FORECAST_KEY), track.header, track.cloud, scratch, out.belief)
        follow_matches(models, seen, scratch, out.track)
        hold(out, track.search)
        if not track.header[STARTED]:  # Mobiles that start together shall not all search together.
            track.search[WAITED_S] = SEARCH_EVERY_S * uniform(step.key, _STAGGER_DRAW)
    else:
        recall(track.search, step.dt_s, float(seen.share), out)
    note_doubts(models.radio, step, seen, track.header, out)


@long_kernel
def advance(models: Models, tracks: Session, steps: Steps, results: Results, scratch: Scratch) -> None:
    """For each report: predict, weigh, let the report start or challenge the track, report, and resample."""
    radio, size = models.radio, tracks.cloud.shape[2]
    for row in range(len(steps.session)):
        own, anchor = steps.session[row], anchor_cell(radio, steps.readings, row)
        track = Session(tracks.header[own], tracks.cloud[own], tracks.search[own])
        step = Step(steps.readings, row, steps.dt_s[row], steps.key[row])
        header, out = track.header, Results(results.belief[row], results.track[row], results.fix[row])
        prefetch_cells(radio, steps.readings, row + 1)
        if step.dt_s == NEW_TRACK:
            header[:] = 0.0
        if not header[STARTED]:
            if anchor < 0:
                continue
            header[ORIGIN_X], header[ORIGIN_Y] = radio.laws[anchor, SITE_X], radio.laws[anchor, SITE_Y]
        seen, out.belief[layout.RECOVERED] = read_report(models, step, track, scratch), False
        if header[STARTED]:
            _predict(models, step, track, scratch)
            out.belief[layout.LOG_LIKELIHOOD] = _weigh(models, seen, track, scratch)
            learn_offset(
                models.table if seen.by_table else radio,
                step.dt_s,
                scratch.weights[:size],
                scratch.work,
                header,
            )
        if seen.searches and anchor >= 0:
            _challenge(models, seen, track, scratch, out)
        _report(models, step, seen, track, scratch, out)
        header[STARTED] = 1.0
        if out.belief[layout.EFFECTIVE_SAMPLE_SIZE] < size / 2:
            _resample(track.cloud, size, 1.0, subkey(step.key, _LAST_KEY), scratch.spare, scratch.lists)

"""From the tracker's columns to estimate messages.

Building a model per estimate would cost more than the filter. Instead whole columns are rounded and
printed at once.
"""

from collections.abc import Sequence

import numpy as np
from pydantic_core import to_json

from service.messages.headings import Headings
from service.messages.printing import Part, print_rows
from tracking_core import Estimates, Outcome
from tracking_core.arrays import F64, I32, I64, Bools
from tracking_core.estimates import CONFIDENCE

# Decimal places. Each is well below what radio measurements can resolve.
_DEGREES = 6  # 0.1 m
_METRES = 1
_SPEED = 2
_ANGLE = 1
_SECONDS = 2
_PROBABILITY = 4

_NOT_PLACED = ',"position":null,"uncertainty":null,"velocity":null,"forecast":null'


def encode_estimates(
    headings: Headings, columns: Estimates, *, smoothed: bool = False
) -> list[tuple[bytes, bytes]]:
    """The key and the value of a message for each accepted report, in order."""
    rows = np.flatnonzero(columns.outcome == Outcome.ACCEPTED)
    if not len(rows):
        return []
    mobiles, time_s, serving_cells = headings.take(rows)
    within = to_json(float(columns.horizon_s)).decode()
    routes = columns.route_cell[rows]
    routed = routes[:, 1] >= 0  # a route of one cell says no more than `next_cells`
    parts = [
        Part('{"version":1,"mobile_id":', mobiles),
        Part(',"time":', time_s.tolist()),
        Part(',"serving_cell":', serving_cells),
        *_place(columns, rows),
        Part(
            f',"handoff":{{"within_s":{within},"probability":',
            columns.handoff_probability[rows].round(_PROBABILITY),
        ),
        Part(',"eta_s":', np.minimum(columns.handoff_eta_s[rows].round(_SECONDS), columns.horizon_s)),
        Part('},"next_cells":['),
        *_cells(columns.cell_ids, columns.next_cell[rows], columns.next_cell_probability[rows], True),
        Part('],"route":[', shown=routed),
        *_cells(columns.cell_ids, routes, columns.route_probability[rows], routed),
        Part('],"smoothed":true}' if smoothed else "]}"),
    ]
    return list(zip(map(str.encode, mobiles), print_rows(parts, len(rows)), strict=True))


def _place(columns: Estimates, rows: I64) -> list[Part]:
    """The position, and the parts that depend on it."""
    first, second, decimals = ("lat", "lon", _DEGREES) if columns.geographic else ("x_m", "y_m", _METRES)
    position, forecast = columns.position[rows].round(decimals), columns.forecast[rows].round(decimals)
    major, minor, orientation = columns.ellipse[rows].T
    east, north = columns.velocity_mps[rows].T
    pairs = [
        (f',"position":{{"{first}":', position[:, 0]),
        (f',"{second}":', position[:, 1]),
        ('},"uncertainty":{"semi_major_m":', major.round(_METRES)),
        (',"semi_minor_m":', minor.round(_METRES)),
        (',"orientation_deg":', _angle(orientation, 180.0)),
        (f',"confidence":{CONFIDENCE}}},"velocity":{{"east_mps":', east.round(_SPEED)),
        (',"north_mps":', north.round(_SPEED)),
        (',"speed_mps":', np.hypot(east, north).round(_SPEED)),
        (',"bearing_deg":', _angle(np.degrees(np.arctan2(east, north)), 360.0)),
        (f'}},"forecast":{{"after_s":{float(columns.forecast_s)},"{first}":', forecast[:, 0]),
        (f',"{second}":', forecast[:, 1]),
        (',"radius_m":', columns.forecast_radius_m[rows].round(_METRES)),
    ]
    placed = columns.placed[rows] & np.isfinite([values for _, values in pairs]).all(axis=0)
    parts = [Part(lead, values, placed) for lead, values in pairs]
    return [*parts, Part("}", shown=placed), Part(_NOT_PLACED, shown=~placed)]


def _cells(ids: Sequence[str], indices: I32, chances: F64, wanted: Bools | bool) -> list[Part]:
    """The members of a list of cells with their probabilities."""
    # Rounded down, so that they never add up to more than 1. The nudge keeps 0.57 from becoming 0.5699.
    scale = 10.0**_PROBABILITY
    probabilities = np.floor(chances * scale + 1e-6) / scale
    parts = []
    for rank, cells in enumerate(indices.T):
        shown = (cells >= 0) & wanted
        if names := [ids[cell] for cell in cells[shown].tolist()]:
            parts += [
                Part(',{"cell":' if rank else '{"cell":', names, shown),
                Part(',"probability":', probabilities[:, rank], shown),
                Part("}", shown=shown),
            ]
    return parts


def _angle(degrees: F64, period: float) -> F64:
    """Wrapped after rounding, so that 359.99 becomes 0 and not 360."""
    scale = 10.0**_ANGLE
    return np.rint(degrees * scale) % (period * scale) / scale

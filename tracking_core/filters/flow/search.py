"""When the flow filter searches, and what it keeps of a search until the next.

A search matches the report with the fingerprints, fixes the mobile from the report alone, and carries
particles forward for the forecast. It costs twice as much as the rest of a step, and a report half a
second later would give nearly the same. So the steps between two searches move and weigh the particles,
and take the rest over, relative to the track.
"""

from tracking_core.data import layout
from tracking_core.filters.flow.parts import FIRST_DOUBT, FIX_COLUMNS, TO_MATCHES, Results
from tracking_core.kernels.arrays import F32
from tracking_core.kernels.jit import inline

SEARCH_EVERY_S = 1.75  # every fourth report of GSM
_ALWAYS_AFTER_S = 0.75  # a slower feed searches at every report, and still costs no more per mobile
_SEARCH_AT_SHARE = 0.5  # reports that are together worth this much of an independent one do not wait

# A session's column `search`. Zeros hold nothing, so the next step searches.
HELD, WAITED_S, WAITED_SHARE = range(3)  # the last two sum the reports that came since
_FIX = 3
_TO_MATCHES = _FIX + FIX_COLUMNS
_FORECAST = _TO_MATCHES + FIRST_DOUBT - TO_MATCHES
_PATHS = _FORECAST + 3
SEARCH_SIZE = _PATHS + 4 * layout.PATHS


@inline
def is_due(search: F32, dt_s: float, share: float) -> bool:
    return bool(
        not search[HELD]
        or dt_s >= _ALWAYS_AFTER_S
        or search[WAITED_S] + dt_s >= SEARCH_EVERY_S
        or search[WAITED_SHARE] + share >= _SEARCH_AT_SHARE
    )


@inline
def hold(found: Results, search: F32) -> None:
    search[HELD], search[WAITED_S], search[WAITED_SHARE] = 1.0, 0.0, 0.0
    for n in range(FIX_COLUMNS):
        search[_FIX + n] = found.fix[n] - (found.track[n] if n < 2 else 0.0)
    for n in range(2):
        search[_TO_MATCHES + n] = found.track[TO_MATCHES + n]
    for n in range(3):
        search[_FORECAST + n] = found.belief[layout.FORECAST_X + n]
    for n in range(4 * layout.PATHS):
        search[_PATHS + n] = found.belief[layout.FIRST_PATH + n] - (found.track[n % 4] if n % 4 < 2 else 0.0)


@inline
def recall(search: F32, dt_s: float, share: float, out: Results) -> None:
    """`out.track` has the new position."""
    search[WAITED_S] += dt_s
    search[WAITED_SHARE] += share
    for n in range(FIX_COLUMNS):
        out.fix[n] = search[_FIX + n] + (out.track[n] if n < 2 else 0.0)
    for n in range(2):
        out.track[TO_MATCHES + n] = search[_TO_MATCHES + n]
    for n in range(3):
        out.belief[layout.FORECAST_X + n] = search[_FORECAST + n]
    for n in range(4 * layout.PATHS):
        out.belief[layout.FIRST_PATH + n] = search[_PATHS + n] + (out.track[n % 4] if n % 4 < 2 else 0.0)

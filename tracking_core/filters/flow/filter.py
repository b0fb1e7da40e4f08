"""The flow filter behind the common interface."""

import numpy as np

from tracking_core.data import layout
from tracking_core.filters.flow import parts
from tracking_core.filters.flow.search import SEARCH_SIZE
from tracking_core.filters.flow.step import advance
from tracking_core.filters.setup import Setup
from tracking_core.intake.sessions import Columns, State, Steps
from tracking_core.kernels.arrays import F64, I64, PerThread
from tracking_core.model.flow_settings import Blend, FlowSettings
from tracking_core.radio.fingerprints import no_fingerprints
from tracking_core.radio.prior import table_radio, with_prior

PARTICLES = 256
_PER_NEW_CELL = 2.0  # the misfit of a report whose cells are all unknown to the map


def blend_positions(blend: Blend, tracks: F64, fixes: F64) -> F64:
    to_fix, to_matches = fixes[:, :2] - tracks[:, :2], tracks[:, parts.TO_MATCHES : parts.FIRST_DOUBT]
    return tracks[:, :2] + blend.fix_share * to_fix + blend.match_share * to_matches


def blend_covariances(blend: Blend, tracks: F64, fixes: F64) -> F64:
    """Rows of xx, xy, yy."""
    gap, (misfit, novelty, doubt, blur, off_map) = (
        fixes[:, :2] - tracks[:, :2],
        tracks[:, parts.FIRST_DOUBT :].T,
    )
    total = blend.track * tracks[:, 2 : parts.FIX_COLUMNS] + blend.fix * fixes[:, 2:]
    total += blend.gap * gap[:, [0, 0, 1]] * gap[:, [0, 1, 1]] + [blend.floor_m2, 0.0, blend.floor_m2]
    total *= np.exp(blend.misfit * misfit + blend.novelty * novelty)[:, None]
    total[:, ::2] += (blend.doubt * doubt + blend.blur * blur + blend.off_map_m2 * off_map)[:, None]
    return np.asarray(total)


def misfits(state: State, rows: I64) -> F64:
    """For each session, how unlike the model its recent reports are. It is never negative."""
    return np.asarray(
        1 + state["header"][rows, parts.MISFIT] + _PER_NEW_CELL * state["header"][rows, parts.NOVELTY]
    )


class FlowFilter:
    def __init__(self, models: parts.Models, blend: Blend, particles: int = PARTICLES) -> None:
        self._models, self._blend = models, blend
        self._scratch = PerThread(lambda: parts.make_scratch(particles))
        self.columns: Columns = {
            "header": ((parts.HEADER_SIZE,), np.float64),
            "cloud": ((parts.CLOUD_ROWS, particles), np.float32),
            "search": ((SEARCH_SIZE,), np.float32),
        }

    @classmethod
    def of(cls, setup: Setup) -> "FlowFilter":
        scene, options = setup.scene, setup.options
        radio, learned = with_prior(scene.radio, scene.directory.cells, options.sigma_db), scene.learned
        prints, flow = (learned.prints, learned.flow) if learned else (no_fingerprints(0), FlowSettings())
        models = parts.Models(
            radio, table_radio(radio, scene.table_laws), prints, flow, float(options.forecast_s)
        )
        return cls(models, learned.blend if learned else Blend(), options.particles or PARTICLES)

    def run(self, state: State, steps: Steps, beliefs: F64) -> tuple[F64, F64]:
        """Advance the sessions. Returns the track and each report's own fix, not yet blended."""
        tracks, fixes = (np.full((len(beliefs), n), np.nan) for n in (parts.TRACK_COLUMNS, parts.FIX_COLUMNS))
        sessions = parts.Session._make(state[name] for name in parts.Session._fields)
        advance(self._models, sessions, steps, parts.Results(beliefs, tracks, fixes), self._scratch.own)
        return tracks, np.where(np.isnan(fixes), tracks[:, : parts.FIX_COLUMNS], fixes)

    def adopt(self, state: State, row: int, estimate: layout.GaussianState) -> None:
        header, cloud = state["header"][row], state["cloud"][row]
        header[[parts.ORIGIN_X, parts.ORIGIN_Y, parts.STARTED]] = *estimate.position, 1.0
        cloud[: parts.LOG_WEIGHT] = estimate.draw(cloud.shape[1], int(state["key"][row]))
        cloud[parts.LOG_WEIGHT] = -np.log(cloud.shape[1])

    def advance(self, state: State, steps: Steps, beliefs: F64) -> None:
        tracks, fixes = self.run(state, steps, beliefs)
        beliefs[:, [layout.X, layout.Y]] = position = blend_positions(self._blend, tracks, fixes)
        beliefs[:, [layout.XX, layout.XY, layout.YY]] = blend_covariances(self._blend, tracks, fixes)
        beliefs[:, [layout.FORECAST_X, layout.FORECAST_Y]] += position
        beliefs[:, layout.FORECAST_VARIANCE] += (beliefs[:, layout.XX] + beliefs[:, layout.YY]) / 2

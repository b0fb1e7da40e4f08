"""The simulated city that the parts share, and the model learned from its traffic and a few fixes."""

import functools
import itertools

from tracking_core import Model, calibrate
from tracking_core.simulation import City, Tick

_LEARNING_MOBILES, _LEARNING_S, _KEPT_TICKS, _FIX_SHARE = 600, 240.0, 5, 0.01  # 60,000 reports


@functools.cache
def city() -> City:
    return City()


@functools.cache
def calls(mobiles: int, duration_s: float) -> list[Tick]:
    return list(city().run(mobiles, duration_s, seed=2))


@functools.cache
def learned_model(mobiles: int = _LEARNING_MOBILES) -> Model:
    """From a hundred reports of each mobile."""
    ticks = city().run(mobiles, _LEARNING_S, seed=1, survey=True, fix_share=_FIX_SHARE)
    kept = itertools.islice(ticks, 0, None, _KEPT_TICKS)
    return calibrate(city().network, (report for tick in kept for report in tick.reports))

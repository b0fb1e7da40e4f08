"""The tracker's settings."""

from dataclasses import dataclass

_RANGES = {
    "particles": (16, 1_000_000),
    "seed": (0, 2**63 - 1),
    "forecast_s": (0.1, 600.0),
    "horizon_s": (0.1, 600.0),
    "estimate_every_s": (0.0, 86_400.0),
    "idle_timeout_s": (1.0, 86_400.0),
    "min_dbm": (-1000.0, 1000.0),
    "max_dbm": (-1000.0, 1000.0),
    "sigma_db": (0.01, 100.0),
    "averaging_s": (0.0, 600.0),
    "handover_margin_db": (-30.0, 60.0),
    "handover_averaging_s": (0.0, 60.0),
    "handover_trigger_s": (0.0, 60.0),
    "threads": (1, 256),
    "max_sessions": (1, 2**31),
    "keep_sessions": (0, 2**31),
}
_ATTENUATIONS = ("positive", "any", "none")


@dataclass(frozen=True, kw_only=True)
class Options:
    """None leaves a choice to the tracker. Raises ValueError, naming the setting, for a bad value."""

    preset: str | None = None
    filter: str | None = None
    particles: int | None = None
    seed: int = 0
    forecast_s: float = 10.0  # how far ahead the position is forecast
    horizon_s: float = 10.0  # how far ahead handoffs are predicted
    estimate_every_s: float = 0.0  # between a mobile's estimates while its serving cell stays; 0 for all
    idle_timeout_s: float = 300.0  # a longer gap in a mobile's reports starts a new track
    min_dbm: float | None = None  # a level outside min_dbm to max_dbm is dropped
    max_dbm: float | None = None
    sigma_db: float | None = None  # the scatter of a level about the path-loss law
    averaging_s: float = 0.0  # the time constant of a filter that averages levels first; 0 for none
    attenuation: str = "positive"  # the loss common to a report's levels that lsq-kf may fit
    # The network's handover rule. None takes the model's, or the usual one.
    handover_margin_db: float | None = None
    handover_averaging_s: float | None = None
    handover_trigger_s: float | None = None
    threads: int = 1  # that share a large batch, by mobile
    max_sessions: int = 200_000  # beyond this many, those unheard the longest are evicted
    keep_sessions: int = 0  # idle sessions are freed only while there are more sessions than this

    def __post_init__(self) -> None:
        for name, (low, high) in _RANGES.items():
            value = getattr(self, name)
            if value is not None and not low <= value <= high:
                raise ValueError(f"{name} must lie between {low} and {high}, not {value}")
        if self.attenuation not in _ATTENUATIONS:
            raise ValueError(
                f"attenuation must be one of {', '.join(_ATTENUATIONS)}, not {self.attenuation!r}"
            )
        if self.min_dbm is not None and self.max_dbm is not None and self.min_dbm >= self.max_dbm:
            raise ValueError("min_dbm must be below max_dbm")

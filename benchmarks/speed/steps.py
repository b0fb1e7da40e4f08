"""One step of a filter, against a peer's."""

from functools import partial

from benchmarks.speed import peers
from benchmarks.speed.city import calls, city, learned_model
from benchmarks.speed.timing import race, run_filter, run_peer, run_singly, verdict
from benchmarks.speed.work import Work
from benchmarks.tables import table
from tracking_core import Options, Tracker
from tracking_core.simulation import Tick

STEPS, PARTICLES, MANY_PARTICLES = 60, 256, 10_000
_MOBILES, _PEER_MOBILES = 500, 8  # errors are those of the mobiles that both sides track
_HEADER = ["step", "µs", "error, m", "peer", "its µs", "its error, m", "ratio", "target"]
_SINGLY_HEADER = ["µs, one mobile a call", "its ratio"]


def run() -> str:
    few, many = Work(_PEER_MOBILES, STEPS), Work(_MOBILES, STEPS)

    def ours(work: Work, name: str, particles: int | None = None) -> dict[str, partial]:
        options = Options(preset="kth", filter=name, particles=particles)
        return both_ways(name, Tracker(work.network, options=options), work.ticks, _PEER_MOBILES)

    def both_ways(name: str, tracker: Tracker, ticks: list[Tick], scored: int | None) -> dict[str, partial]:
        return {
            name: partial(run_filter, tracker, ticks, scored),
            f"{name} singly": partial(run_singly, tracker, ticks, _PEER_MOBILES),
        }

    def theirs(work: Work, peer: object, **settings: int) -> partial:
        return partial(run_peer, partial(peer, **settings), work, _PEER_MOBILES)

    real = Tracker(city().network, options=Options(filter="rbpf", particles=PARTICLES))
    results = race(
        {
            **both_ways("default", Tracker(city().network, learned_model()), calls(300, 60.0), None),
            **ours(many, "rbpf", PARTICLES),
            "Stone Soup": theirs(many, peers.stone_soup, particles=PARTICLES),
            **both_ways("real", real, calls(300, 60.0), None),
            **ours(few, "sisr", MANY_PARTICLES),
            "NumPy": theirs(few, peers.numpy_bootstrap, particles=MANY_PARTICLES),
            **ours(many, "ekf"),
            "FilterPy": theirs(many, peers.filterpy_ekf),
        }
    )

    def singly(name: str, peer: str) -> tuple[float, float]:
        cost_us = results[f"{name} singly"].cost_us
        return cost_us, results[peer].cost_us / cost_us

    def in_the_city(title: str, name: str) -> list[object]:
        soup_us, own = results["Stone Soup"].cost_us, results[name]
        return [
            title,
            *own,
            "Stone Soup",
            soup_us,
            "",
            soup_us / own.cost_us,
            "",
            *singly(name, "Stone Soup"),
        ]

    rows = [in_the_city("default, with a model, in the city", "default")]
    for title, name, peer, least in (
        (f"`rbpf`, {PARTICLES} particles", "rbpf", "Stone Soup", 150),
        (f"`sisr`, {MANY_PARTICLES:,} particles", "sisr", "NumPy", 15),
        ("`ekf`", "ekf", "FilterPy", 20),
    ):
        ratio = results[peer].cost_us / results[name].cost_us
        batched = [title, *results[name], peer, *results[peer], ratio, verdict(ratio, least=least)]
        rows.append([*batched, *singly(name, peer)])
    rows.append(in_the_city(f"`rbpf`, {PARTICLES} particles, full likelihood in the city", "real"))
    return table("A filter's step", _HEADER + _SINGLY_HEADER, rows)

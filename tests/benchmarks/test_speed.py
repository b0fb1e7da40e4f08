"""A peer that tracked badly would make the speed benchmark's ratios meaningless."""

from functools import partial

import pytest

from benchmarks.speed import peers
from benchmarks.speed.timing import run_filter, run_peer, run_singly
from benchmarks.speed.work import Work
from tracking_core import Options, Tracker

MOBILES, PARTICLES = 6, 1000


@pytest.mark.parametrize(
    ("library", "peer", "name", "tolerance"),
    [
        ("numpy", partial(peers.numpy_bootstrap, particles=PARTICLES), "sisr", 0.1),
        ("stonesoup", partial(peers.stone_soup, particles=PARTICLES), "rbpf", 0.1),
        ("filterpy", peers.filterpy_ekf, "ekf", 0.01),
    ],
)
def test_a_peer_is_as_accurate_as_the_filter_timed_against_it(library, peer, name, tolerance):
    pytest.importorskip(library, reason="needs the extra `benchmarks`")
    work = Work(MOBILES, 60)
    ours = run_filter(Tracker(work.network, options=Options(preset="kth", filter=name)), work.ticks)
    assert run_peer(peer, work, MOBILES).error_m == pytest.approx(ours.error_m, rel=tolerance)


def test_one_mobile_a_call_is_the_same_work_as_a_batch():
    work = Work(MOBILES, 10)
    tracker = Tracker(work.network, options=Options(preset="kth", filter="ekf"))
    batched = run_filter(tracker, work.ticks, 3)
    assert run_singly(tracker, work.ticks, 3).error_m == pytest.approx(batched.error_m)

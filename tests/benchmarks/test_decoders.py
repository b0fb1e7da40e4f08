"""The comparison with msgspec is fair only if both decoders give the same batch."""

import json

import pytest

from tracking_core import Tracker
from tracking_core.simulation import City
from tracking_core.tracker.tracker import engine_of


def test_msgspec_gives_the_batch_of_the_definition():
    pytest.importorskip("msgspec", reason="needs the extra `benchmarks`")
    from benchmarks.speed.decoders import assert_same_batch

    city = City()
    reports = [report for tick in city.run(20, 2.0) for report in tick.reports]
    named = {"cell": city.network.cells[1].cell, "dbm": -80.5}
    reports.append({**reports[0], "time": 1_800_000_000_123, "neighbours": [{"pci": 1, "asu": 9}, named]})
    assert_same_batch(engine_of(Tracker(city.network)), [json.dumps(each).encode() for each in reports])

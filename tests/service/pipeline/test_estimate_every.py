"""`--estimate-every-s`, against the same reports without it."""

import json
from collections import defaultdict

import numpy as np
import pytest

from service.pipeline.demand import Demand
from service.pipeline.pipeline import Pipeline
from service.pipeline.self_check import SelfCheck
from tracking_core import Cell, Network, Options, Outcome, Tracker
from tracking_core.simulation import City

CITY = City(sites=7)
TWO_CELLS = Network([Cell("a", x_m=0, y_m=0), Cell("b", x_m=900, y_m=0)])


@pytest.fixture(scope="module")
def payloads():
    return [json.dumps(report).encode() for tick in CITY.run(150, 60, seed=3) for report in tick.reports]


def process(payloads, every_s, batch=None, smoothed=False, **options):
    tracker = Tracker(CITY.network, options=Options(particles=32, estimate_every_s=every_s, **options))
    pipeline, batch = Pipeline(tracker, smoothed=smoothed), batch or len(payloads)
    return [pipeline.process(payloads[first : first + batch]) for first in range(0, len(payloads), batch)]


def estimates(parts):
    return [json.loads(value) for part in parts for _, value in part.estimates]


def those_due(every_report, every_s):
    last = defaultdict(lambda: {"time": -np.inf, "serving_cell": None})
    for estimate in every_report:
        before = last[estimate["mobile_id"]]
        if estimate["serving_cell"] != before["serving_cell"] or estimate["time"] - before["time"] >= every_s:
            last[estimate["mobile_id"]] = estimate
            yield estimate


@pytest.mark.parametrize(("every_s", "smoothed"), [(2, False), (25, False), (2, True)])
def test_the_estimates_that_are_due_place_the_mobile_as_they_would_have(payloads, every_s, smoothed):
    (all_of_them,), (some,) = (process(payloads, each, smoothed=smoothed) for each in (0, every_s))
    expected, found = list(those_due(estimates([all_of_them]), every_s)), estimates([some])
    parts = "mobile_id", "time", "position", "uncertainty", "velocity", "motion", "forecast"
    assert [[each[part] for part in parts] for each in found] == [
        [each[part] for part in parts] for each in expected
    ]
    chances = np.array([[each["handoff"]["probability"] for each in side] for side in (found, expected)])
    assert np.abs(chances[0] - chances[1]).mean() < 0.005
    assert len(found) < len(payloads) / 4 and some.outcomes == {"accepted": len(payloads)}


def test_batches_and_threads_change_nothing(payloads):
    whole = estimates(process(payloads, 2))
    assert estimates(process(payloads, 2, batch=211)) == whole == estimates(process(payloads, 2, threads=2))


@pytest.mark.parametrize("every_s", [2, 60])
def test_demand_and_the_check_of_predictions_stay_right(payloads, every_s):
    def judged(every_s):
        (done,) = process(payloads, every_s)
        messages = [json.loads(value) for _, value in Demand(0).add(done.headers, done.columns)]
        arrivals = np.array([sum(cell["arrivals"] for cell in message["cells"]) for message in messages])
        return [m["start_s"] for m in messages], arrivals, SelfCheck().add(done.headers, done.columns)

    (starts, arrivals, verdicts), (true_starts, true_arrivals, true_verdicts) = judged(every_s), judged(0)
    assert starts == true_starts
    assert arrivals[2:].sum() == pytest.approx(true_arrivals[2:].sum(), rel=0.06)
    assert arrivals[2:] == pytest.approx(true_arrivals[2:], rel=0.2)
    assert verdicts.predictions < true_verdicts.predictions / 4
    for name in ("handoffs", "squared_error"):
        share, true_share = (getattr(each, name) / each.predictions for each in (verdicts, true_verdicts))
        assert share == pytest.approx(true_share, rel=0.1)


def outcomes(every_s, *heard):
    neighbours = [{"cell": "a", "dbm": -80}]
    reports = [
        {"mobile_id": "m", "time": 1.7e9 + time, "serving": {"cell": cell}, "neighbours": neighbours}
        for time, cell in heard
    ]
    found = Tracker(TWO_CELLS, options=Options(estimate_every_s=every_s)).update(reports).outcome
    return [Outcome(each).name[0] for each in found]


def test_a_change_of_cell_is_due_at_once_even_between_cells_that_the_table_lacks():
    assert outcomes(9, *enumerate("bbxxyyb")) == list("ATATATA")


def test_late_and_repeated_reports_do_not_count_and_a_new_track_does():
    assert outcomes(1000, (5, "b"), (6, "b"), (6, "b"), (2, "x"), (7, "b"), (400, "b")) == list("ATDLTA")


def test_rounded_times_do_not_skip_an_estimate():
    assert outcomes(0.96, *((0.48 * step, "b") for step in range(40))) == list("AT" * 20)

import json
from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from service.messages import EstimateMessage, encode_estimates
from service.messages.headings import Headings
from tracking_core import Estimates, Outcome

ROW = {
    "outcome": Outcome.ACCEPTED,
    "placed": True,
    "position": [31.29179012, 121.21356049],
    "ellipse": [88.04, 41.46, 35.01],
    "velocity_mps": [3.0, -4.0],
    "forecast": [31.29161, 121.21441],
    "forecast_radius_m": 130.0,
    "handoff_probability": 0.62,
    "handoff_eta_s": 6.0,
    "next_cell": [1, 0, -1],
    "next_cell_probability": [0.57, 0.12, np.nan],
    "route_cell": [-1, -1, -1, -1],
    "route_probability": [0.0, 0.0, 0.0, 0.0],
    "recovered": False,
    "effective_sample_size": 1.0,
    "log_likelihood": 0.0,
}
REPORT = {"mobile_id": "m-17", "time": 1797729718.48, "serving": {"cell": "s"}}


def columns(*changes, geographic=True, cell_ids=("a", "b")):
    arrays = {name: np.array([(ROW | change)[name] for change in changes]) for name in ROW}
    return Estimates(
        geographic=geographic, forecast_s=10.0, horizon_s=8.0, cell_ids=cell_ids, dropped=Counter(), **arrays
    )


def checked(value):
    """The message, which must hold exactly the fields of the definition."""
    assert EstimateMessage.model_validate_json(value, strict=True).model_dump(
        exclude_unset=True
    ) == json.loads(value)
    return json.loads(value)


def encode(change, **options):
    ((_, value),) = encode_estimates(Headings.of([REPORT]), columns(change, **options))
    return checked(value)


def test_a_whole_estimate():
    assert encode({}) == {
        "version": 1,
        "mobile_id": "m-17",
        "time": 1797729718.48,
        "serving_cell": "s",
        "position": {"lat": 31.29179, "lon": 121.21356},
        "uncertainty": {
            "semi_major_m": 88.0,
            "semi_minor_m": 41.5,
            "orientation_deg": 35.0,
            "confidence": 0.9,
        },
        "velocity": {"east_mps": 3.0, "north_mps": -4.0, "speed_mps": 5.0, "bearing_deg": 143.1},
        "forecast": {"after_s": 10.0, "lat": 31.29161, "lon": 121.21441, "radius_m": 130.0},
        "handoff": {"within_s": 8.0, "probability": 0.62, "eta_s": 6.0},
        "next_cells": [{"cell": "b", "probability": 0.57}, {"cell": "a", "probability": 0.12}],
    }


def test_on_a_plane():
    message = encode({"position": [-1000.26, 2e6]}, geographic=False)
    assert message["position"] == {"x_m": -1000.3, "y_m": 2e6}
    assert message["forecast"] == {"after_s": 10.0, "x_m": 31.3, "y_m": 121.2, "radius_m": 130.0}


@pytest.mark.parametrize("change", [{"placed": False}, {"position": [np.nan, 0.0]}])
def test_an_unplaced_mobile_keeps_its_handoff(change):
    message = encode(change | {"next_cell": [-1, -1, -1]})
    assert [message[part] for part in ("position", "uncertainty", "velocity", "forecast")] == [None] * 4
    assert (message["handoff"]["probability"], message["next_cells"]) == (0.62, [])


def test_rounding_stays_in_range():
    shares = {"next_cell": [0, 1, 0], "next_cell_probability": [0.33336, 0.33336, 0.33328]}
    message = encode({"ellipse": [2.0, 1.0, 179.99], "velocity_mps": [-1e-9, 1.0]} | shares)
    assert message["uncertainty"]["orientation_deg"] == message["velocity"]["bearing_deg"] == 0
    assert str(message["velocity"]["east_mps"]) == "0.0"
    assert sum(target["probability"] for target in message["next_cells"]) <= 1


def test_only_accepted_reports_have_estimates():
    batch = columns({"outcome": Outcome.LATE}, {"handoff_probability": 0.25}, {"outcome": Outcome.DUPLICATE})
    ((key, value),) = encode_estimates(Headings.of([REPORT | {"mobile_id": name} for name in "xyz"]), batch)
    assert (key, checked(value)["handoff"]["probability"]) == (b"y", 0.25)


@given(st.text(min_size=1) | st.just('%b",\\\n'), st.floats(0, 1e10))
def test_text_and_time_come_back_exactly(text, time):
    report = {"mobile_id": text, "time": time, "serving": {"cell": text}}
    ((key, value),) = encode_estimates(Headings.of([report]), columns({}, cell_ids=[text, text]))
    message = checked(value)
    assert key.decode() == message["mobile_id"] == message["serving_cell"] == text
    assert (message["next_cells"][0]["cell"], message["time"]) == (text, time)
    assert b"\n" not in value


@pytest.mark.parametrize("smoothed", [False, True])
def test_a_route_is_written_only_with_two_cells_or_more(smoothed):
    chances = {"route_probability": [0.57, 0.4, 0.3, 0.25]}
    batch = columns(
        {"route_cell": [0, 1, 0, 1], "outcome": Outcome.LATE},
        {},
        {"route_cell": [1, 0, -1, -1], **chances},
        {"route_cell": [1, -1, -1, -1], **chances},
        {"route_cell": [0, 1, 0, 1], **chances},
    )
    none, two, one, four = (
        checked(v) for _, v in encode_estimates(Headings.of([REPORT] * 5), batch, smoothed=smoothed)
    )
    assert "route" not in none and "route" not in one
    assert two["route"] == [{"cell": "b", "probability": 0.57}, {"cell": "a", "probability": 0.4}]
    assert [tuple(step.values()) for step in four["route"]] == [
        ("a", 0.57),
        ("b", 0.4),
        ("a", 0.3),
        ("b", 0.25),
    ]

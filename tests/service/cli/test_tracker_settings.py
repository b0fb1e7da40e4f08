from dataclasses import fields

import pytest

from service.cli.tracker_settings import FilterSettings, TrackerSettings
from service.errors import UserError
from tracking_core import Options


def test_the_settings_mirror_the_cores_options():
    names = {*FilterSettings.model_fields, "estimate_every_s"}  # The demo shows every estimate.
    assert names == {field.name for field in fields(Options)} - {"keep_sessions"}
    assert FilterSettings().build_options() == TrackerSettings(cells="cells.csv").build_options() == Options()


def test_values_reach_the_options():
    options = FilterSettings(seed=4, min_dbm=-150).build_options(keep_sessions=9)
    assert options == Options(seed=4, min_dbm=-150, keep_sessions=9)


def test_a_value_out_of_range_is_the_users_error():
    with pytest.raises(UserError, match="particles must lie between"):
        FilterSettings(particles=1).build_options()

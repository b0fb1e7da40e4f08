import numpy as np

from tests.support.tracking import clean_report, grid_network
from tracking_core.calibration.samples import keep_fingerprints
from tracking_core.calibration.survey import read_survey
from tracking_core.radio.fingerprints import MATCHES, MOST_PER_CELL, find_matches, make_matches

NETWORK = grid_network(4)


def survey_at(points):
    reports = [
        clean_report(NETWORK, x, y, t) | {"gnss": {"x_m": x, "y_m": y}} for t, (x, y) in enumerate(points)
    ]
    return reports, read_survey(NETWORK, reports)[2]


def test_matches_agree_with_a_plain_comparison():
    reports, survey = survey_at(np.random.default_rng(0).uniform(300, 1700, (300, 2)).round())
    prints, matches = keep_fingerprints(survey, np.ones(300), len(NETWORK)), make_matches()
    levels = [{r["cell"]: r["dbm"] for r in [report["serving"], *report["neighbours"]]} for report in reports]
    row = next(i for i, report in enumerate(reports) if report["serving"]["cell"] == "c1-1")

    def score(other):
        gaps = np.array([round(other[c]) - dbm for c, dbm in levels[row].items() if c in other])
        return np.maximum(-2.5 * np.log1p((gaps / 3.5) ** 2 / 4), -6).sum() - 2 * len(
            other.keys() ^ levels[row].keys()
        )

    scores = np.array([score(o) if next(iter(o)) == "c1-1" else -np.inf for o in levels])
    best = np.argsort(-scores)[:MATCHES]
    assert find_matches(prints, survey.readings, row, matches)[0] == MATCHES
    np.testing.assert_allclose(
        matches.weight[:MATCHES], np.exp(scores[best]) / np.exp(scores[best]).sum(), rtol=1e-3
    )
    np.testing.assert_array_equal(prints.points[matches.sample[:3]], survey.points[best[:3]])


def test_a_busy_cell_keeps_a_bounded_sample_with_its_whole_weight():
    _, survey = survey_at(np.random.default_rng(0).uniform(800, 1200, (3000, 2)))
    prints = keep_fingerprints(survey, np.ones(3000), len(NETWORK))
    assert len(prints.points) == MOST_PER_CELL
    np.testing.assert_allclose(np.exp(prints.log_weight + 2 * 7).sum(), 3000, rtol=0.1)

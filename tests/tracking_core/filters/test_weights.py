import numpy as np
import pytest

from tracking_core.draws import uniform
from tracking_core.filters.weights import pick_columns, pick_evenly, resample_residual, resample_systematic

WEIGHTS = np.float32([0.02, 0.0, 0.41, 0.135, 0.06, 0.3, 0.075, 0.0])
EXPECTED = len(WEIGHTS) * WEIGHTS


def systematic(weights, key, parents):
    resample_systematic(3 * weights, np.float32(3), key, np.zeros(50, np.int32), parents)


def children(resample):
    parents, counts = np.zeros(len(WEIGHTS), np.int32), []
    for key in np.random.default_rng(0).integers(2**64, size=20_000, dtype=np.uint64):
        resample(WEIGHTS, key, parents)
        counts.append(np.bincount(parents, minlength=len(WEIGHTS)))
    return np.array(counts)


@pytest.mark.parametrize("resample", [resample_residual, systematic])
def test_resampling_is_unbiased(resample):
    counts = children(resample)
    standard_error = counts.std(axis=0) / np.sqrt(len(counts))
    assert (abs(counts.mean(axis=0) - EXPECTED) <= 4 * standard_error + 1e-6).all()


def test_residual_resampling_keeps_whole_shares_and_is_multinomial_in_the_rest():
    counts, left = children(resample_residual), EXPECTED % 1
    assert (counts[:, [2, 5]].min(axis=0) == [3, 2]).all()
    np.testing.assert_allclose(counts.var(axis=0), left * (1 - left / left.sum()), atol=0.02)


@pytest.mark.parametrize(("size", "drawn"), [(16, 16), (100, 7), (37, 300), (1000, 1000)])
def test_systematic_resampling_matches_a_search_of_the_cumulative_weights(size, drawn):
    weights, parents = np.random.default_rng(size).dirichlet(np.full(size, 0.3)), np.zeros(drawn, np.int32)
    systematic(np.float32(weights), np.uint64(9), parents)
    teeth = (np.arange(drawn) + uniform(np.uint64(9), 0)) / drawn
    np.testing.assert_array_equal(parents, np.searchsorted(np.cumsum(weights), teeth))


@pytest.mark.parametrize(("size", "drawn"), [(16, 8), (100, 48), (5000, 8)])
def test_an_even_pick_matches_a_search_of_the_cumulative_weights(size, drawn):
    weights, picked = np.random.default_rng(size).dirichlet(np.full(size, 0.3)), np.zeros(drawn, np.int32)
    pick_evenly(np.float32(weights), 0.3, picked)
    order = np.argsort(np.arange(size) % 16, kind="stable")
    steps = (np.arange(drawn) + 0.3) / drawn
    np.testing.assert_array_equal(picked, order[np.searchsorted(np.cumsum(weights[order]), steps)])


@pytest.mark.parametrize("arrange", [np.sort, np.copy])
@pytest.mark.parametrize("drawn", [5, 60, 203])
def test_columns_are_picked_from_near_and_far(arrange, drawn):
    rng = np.random.default_rng(drawn)
    rows, parents = rng.random((3, 101), np.float32), arrange(rng.integers(101, size=drawn, dtype=np.int32))
    out = np.zeros((3, drawn), np.float32)
    pick_columns(rows, parents, out)
    np.testing.assert_array_equal(out, rows[:, parents])

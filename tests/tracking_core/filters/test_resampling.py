import numpy as np
import pytest

from tracking_core.filters.resampling import (
    count_residual,
    count_systematic,
    draw_parents,
    make_lists,
    pick_by_running_sum,
    pick_evenly,
    reproduce,
)
from tracking_core.kernels.draws import uniform

WEIGHTS = np.float32([0.02, 0.0, 0.41, 0.135, 0.06, 0.3, 0.075, 0.0])
EXPECTED = len(WEIGHTS) * WEIGHTS


def count_evenly(weights, key, counts, size=None):
    count_systematic(3 * weights, np.float32(3), size or len(weights), key, counts)


def children(count):
    counts = np.zeros((20_000, len(WEIGHTS)), np.int32)
    for key, row in zip(
        np.random.default_rng(0).integers(2**64, size=len(counts), dtype=np.uint64), counts, strict=True
    ):
        count(WEIGHTS, key, row)
    assert (counts.sum(axis=1) == len(WEIGHTS)).all()
    return counts


@pytest.mark.parametrize("resample", [count_residual, count_evenly])
def test_resampling_is_unbiased(resample):
    counts = children(resample)
    standard_error = counts.std(axis=0) / np.sqrt(len(counts))
    assert (abs(counts.mean(axis=0) - EXPECTED) <= 4 * standard_error + 1e-6).all()


def test_residual_resampling_keeps_whole_shares_and_is_multinomial_in_the_rest():
    counts, left = children(count_residual), EXPECTED % 1
    assert (counts[:, [2, 5]].min(axis=0) == [3, 2]).all()
    np.testing.assert_allclose(counts.var(axis=0), left * (1 - left / left.sum()), atol=0.02)


@pytest.mark.parametrize(("size", "drawn"), [(16, 16), (100, 7), (37, 300), (1000, 1000)])
def test_systematic_resampling_matches_a_search_of_the_cumulative_weights(size, drawn):
    weights, parents = np.random.default_rng(size).dirichlet(np.full(size, 0.3)), np.zeros(drawn, np.int32)
    draw_parents(np.float32(weights), np.uint64(9), np.zeros(50, np.int32), parents)
    count_evenly(np.float32(weights), np.uint64(9), counts := np.zeros(size, np.int32), drawn)
    teeth = (np.arange(drawn) + uniform(np.uint64(9), 0)) / drawn
    np.testing.assert_array_equal(parents, np.searchsorted(np.cumsum(weights), teeth))
    np.testing.assert_array_equal(counts, np.bincount(parents, minlength=size))


@pytest.mark.parametrize(("size", "drawn"), [(16, 8), (100, 48), (5000, 8)])
def test_an_even_pick_matches_a_search_of_the_cumulative_weights(size, drawn):
    weights, picked = np.random.default_rng(size).dirichlet(np.full(size, 0.3)), np.zeros(drawn, np.int32)
    pick_evenly(np.float32(weights), 0.3, picked)
    order = np.argsort(np.arange(size) % 16, kind="stable")
    steps = (np.arange(drawn) + 0.3) / drawn
    np.testing.assert_array_equal(picked, order[np.searchsorted(np.cumsum(weights[order]), steps)])


def test_children_that_rounding_leaves_over_go_to_a_particle_with_weight():
    counts = np.zeros(len(WEIGHTS), np.int32)
    count_systematic(WEIGHTS, np.float32(1.01), 1000, np.uint64(1), counts)
    assert counts.sum() == 1000
    assert not counts[WEIGHTS == 0].any()


@pytest.mark.parametrize("drawn", [0, 60, 101])
def test_each_column_comes_to_be_there_as_often_as_it_has_children(drawn):
    rng, lists = np.random.default_rng(drawn), make_lists(101)
    lists.children[:101] = counts = rng.multinomial(drawn, rng.dirichlet(np.full(101, 0.5)))
    rows = np.float32([np.arange(101), -np.arange(101)])
    used = reproduce(rows, lists)
    kept = np.delete(rows, lists.childless[used : used + 101 - drawn], axis=1)
    np.testing.assert_array_equal(np.sort(kept[0]), np.repeat(np.arange(101), counts))
    np.testing.assert_array_equal(kept[1], -kept[0])


@pytest.mark.parametrize(("size", "draws"), [(1, 5), (2, 16), (37, 64), (2500, 19)])
def test_bisection_picks_where_the_comb_meets_the_running_sum(size, draws):
    through, key = np.float32(np.random.default_rng(size).dirichlet(np.ones(size)).cumsum()), np.uint64(size)
    pick_by_running_sum(through, key, picked := np.empty(draws, np.int32))
    np.testing.assert_array_equal(
        picked, np.searchsorted(through, (np.arange(draws) + uniform(key, 0)) / draws)
    )

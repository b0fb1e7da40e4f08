import pytest

from benchmarks.kafka_speed import _most


@pytest.mark.parametrize(
    ("capacity", "known", "most"),
    [(500, 0, 0), (1000, 0, 1000), (12_700, 10_000, 12_000), (10_600, 10_500, 10_500), (10**6, 0, 19_000)],
)
def test_the_search_finds_the_last_step_that_holds(capacity, known, most):
    assert _most(lambda mobiles: mobiles <= capacity, known, 20_000) == most

from evolver.search.proposers.annealing import _priced
from tests.support.runs import bred


def test_the_highest_price_ranks_a_long_program_last_without_overflowing():
    assert _priced(bred(1, 0.5, size=100), 20.0) > _priced(bred(2, 1.0, size=2), 20.0)

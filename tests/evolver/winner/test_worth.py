import math
from dataclasses import dataclass, replace

import numpy as np
import pytest

from evolver.task.step.task import load_task
from evolver.winner.worth import Ties, Worth, thinned


@dataclass(frozen=True)
class Point:
    size: int
    loss: float

    @property
    def validation(self):
        return self.loss


@pytest.fixture(scope="module")
def worth():
    return Worth(Ties(load_task("formula")), prices_size=True)


def winner(worth, *pairs):
    return worth.leader([Point(*pair) for pair in pairs]).size


def test_each_operation_must_earn_more_than_the_last(worth):
    assert winner(worth, (4, 1.01), (8, 1.0)) == 8
    assert winner(worth, (20, 1.01), (24, 1.0)) == 20
    assert winner(worth, (20, 1.03), (24, 1.0)) == 24


def test_a_long_program_pays_for_the_share_by_which_it_grows(worth):
    assert winner(worth, (300, 1.02), (310, 1.0)) == 310
    assert winner(worth, (3000, 1.02), (6000, 1.0)) == 3000


def test_no_saving_is_worth_more_than_a_twentieth_of_the_loss(worth):
    assert winner(worth, (5, 1.049), (60, 1.0)) == 5
    assert winner(worth, (5, 1.051), (60, 1.0)) == 60


@pytest.mark.parametrize(("baseline", "size"), [(2.0, 10), (1.02, 30), (0.9, 30)])
def test_most_of_the_lead_over_the_baseline_is_kept(worth, baseline, size):
    assert winner(replace(worth, baseline=baseline), (10, 1.01), (30, 1.0)) == size


def test_without_a_price_the_lowest_loss_leads(worth):
    assert winner(replace(worth, prices_size=False), (5, 1.001), (30, 1.0)) == 30


def test_losses_that_differ_by_rounding_error_alone_are_equal(worth):
    assert winner(worth, (3, 1e-28), (9, 1e-31), (12, 0.0)) == 3


def test_chance_goes_further_where_a_few_rows_have_most_of_the_loss(worth):
    errors = np.random.default_rng(0).normal(size=1600)
    table = replace(worth, chance_gain=1 / 1600)
    assert table.given_rows(errors**2).chance_gain == pytest.approx(1 / 1600, rel=0.2)
    assert 1 / 400 < table.given_rows((errors * np.exp(errors[::-1])) ** 2).chance_gain <= 1 / 100


def test_a_thinned_front_keeps_its_ends_its_corners_and_the_winner(worth):
    front = [Point(size, math.exp(-size / 1000) * (1 if size >= 7 else 5)) for size in range(30)]
    assert [one.size for one in thinned(front, [front[20]], 4)] == [0, 7, 20, 29]


def test_a_close_fit_gains_less_from_a_few_large_rows_than_a_rough_one(worth):
    table = replace(worth, chance_gain=1 / 20, close_loss=1.0)
    losses = 0.5 ** np.arange(16)
    assert winner(table.given_rows(losses), (3, 2.0), (6, 1.0)) == 3
    assert winner(table.given_rows(losses), (3, 5.0), (6, 1.0)) == 6
    # Where one wild row has most of the loss, halving it takes a real law.
    assert winner(table.given_rows(100 * losses), (3, 2.0), (6, 1.0)) == 6

import math
from typing import NamedTuple

import pytest

from evolver.core.levenberg_marquardt import Schedule, descend


class Point(NamedTuple):
    loss: float


def course(losses, **options):
    """The last loss and the dampings tried, where the steps from 10 give these losses in turn."""
    given, tried = iter(losses), []

    def step(damping):
        tried.append(damping)
        return Point(next(given))

    schedule = Schedule(lambda helped: range(helped or 0, 3), 0.1, **options)
    return descend(Point(10), lambda _: step, 3, schedule).loss, tried


@pytest.mark.parametrize(
    ("losses", "options", "expected"),
    [
        ([math.nan, math.inf, 11], {}, (10, [0, 1, 2])),
        ([11, 8, 6, 4], {}, (4, [0, 1, 1, 1])),
        ([9.5], {}, (9.5, [0])),
        ([9.5, 9.4], {"patience": 2}, (9.4, [0, 0])),
        ([9.6, 9.5, 9.7], {"is_thorough": True}, (9.5, [0, 1, 2])),
        ([11], {"floor": 10}, (10, [0])),
        ([-10, -10.5], {}, (-10.5, [0, 0])),
    ],
)
def test_a_fit_follows_its_schedule_and_never_loses(losses, options, expected):
    assert course(losses, **options) == expected

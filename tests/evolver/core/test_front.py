import math
from operator import itemgetter

import numpy as np
import pytest

from evolver.core.front import front_of, priced


@pytest.mark.parametrize("seed", range(20))
def test_the_front_is_what_nothing_beats_whichever_aim_ranks_it(seed):
    pairs = np.random.default_rng(seed).integers(-8, 8, (20, 2)).tolist()
    points = sorted(set(map(tuple, pairs)))
    unbeaten = [a for a in points if sum(b[0] <= a[0] and b[1] <= a[1] for b in points) == 1]
    assert front_of(points, itemgetter(1)) == unbeaten
    assert front_of(sorted(points, key=itemgetter(1, 0)), itemgetter(0)) == unbeaten[::-1]


def test_a_record_must_beat_the_last_one_kept_by_the_margin():
    assert front_of([100, 95, 89, 0, 0, -100, -105], float, margin=0.1) == [100, 89, 0, -100]


@pytest.mark.parametrize("loss", [2.0, -2.0])
def test_a_price_worsens_a_loss_of_either_sign_and_never_overflows(loss):
    assert priced(loss, 0) == loss
    assert priced(loss, math.log(1.5)) == pytest.approx(loss + 1)
    assert priced(loss, 100) < priced(loss, 1e6) < math.inf

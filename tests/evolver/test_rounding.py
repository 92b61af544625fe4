import math

import numpy as np
import pytest

from evolver.rounding import ClosedForm, closed_form, digits_of, simple_values


@pytest.mark.parametrize(
    ("fitted", "reach", "value"),
    [
        (0.003, 0.01, 0.0),
        (-0.93, 0.1, -1.0),
        (0.48, 0.09, 0.5),
        (1.46, 0.07, 1.5),
        (6.2829, 0.001, 2 * math.pi),
        (-0.07958, 0.00005, -1 / (4 * math.pi)),
        (0.333334, 0.00001, 1 / 3),
        (0.39894228, 1e-7, 1 / math.sqrt(2 * math.pi)),
        (6.2829, 0.03, 6.3),
        (6.62631, 0.002, 6.626),
        (6.674000000001e-11, 1e-20, 6.674e-11),
    ],
)
def test_the_simplest_value_within_reach_comes_first(fitted, reach, value):
    assert simple_values(fitted, reach)[0] == pytest.approx(value, rel=1e-15, abs=0)


def test_only_exact_values_have_a_closed_form_and_short_decimals_have_none():
    assert closed_form(-2 * math.pi) == ClosedForm(-2, 1, 1)
    assert closed_form(0.25 / math.pi) == ClosedForm(1, 4, -1)
    assert [*map(closed_form, (6.283185, 0.5, 0.25, 3.0, 0.0, math.inf, math.nan))] == [None] * 7


@pytest.mark.parametrize("share", [1e-2, 1e-3, 1e-4, 1e-6])
def test_an_arbitrary_number_is_seldom_taken_for_a_closed_form(share):
    numbers = (10 ** np.random.default_rng(0).uniform(-1, 1, 400)).tolist()
    lists = [simple_values(number, share * number) for number in numbers]
    assert np.mean([closed_form(values[0]) is not None for values in lists]) < 0.1
    for number, values in zip(numbers, lists, strict=True):
        assert values == sorted(values, key=digits_of)
        assert values == sorted(values, key=lambda value: -abs(value - number))

from types import SimpleNamespace

import pytest

from evolver.report.wording import comparison_sentence
from evolver.store.results import Comparison, Measured


@pytest.mark.parametrize(("gap", "is_warned"), [(3.0, True), (0.01, False)])
def test_a_tie_with_a_large_gap_is_explained(gap, is_warned):
    summary = SimpleNamespace(
        comparison=Comparison("kalman", "ties", gap, -0.9, 417.0, 4, "tracks"),
        baselines={"kalman": Measured("", test_loss=1.0)},
    )
    sentence = comparison_sentence(summary)
    assert "-90% to +41,700%" in sentence
    assert ("too little to judge" in sentence) == is_warned


def test_a_caveat_stands_beside_the_verdict():
    summary = SimpleNamespace(
        comparison=Comparison("kalman", "beats", -0.5, -0.6, -0.4, 4, "tracks", "They are weak."),
        baselines={"kalman": Measured("", test_loss=1.0)},
    )
    assert comparison_sentence(summary).endswith("over 4 tracks). They are weak.")


def test_a_gain_of_nearly_all_the_loss_is_not_given_as_a_hundred_percent():
    summary = SimpleNamespace(
        comparison=Comparison("linear", "beats", -2.0, -2.1, -1.9, 400, "rows"),
        baselines={"linear": Measured("", test_loss=2.0)},
    )
    assert comparison_sentence(summary).endswith("is under a thousandth of that one's.")

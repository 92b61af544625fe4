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

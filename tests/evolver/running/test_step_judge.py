from unittest.mock import Mock

import pytest

from evolver.running import step_judge
from evolver.store.results import Measured

FRONT = (Measured("simple", validation_loss=2.0), Measured("fitted", validation_loss=1.0))


@pytest.mark.parametrize(("winner", "is_explained"), [(FRONT[0], True), (FRONT[1], False)])
def test_passing_over_the_lowest_validation_loss_is_explained(monkeypatch, winner, is_explained):
    monkeypatch.setattr(step_judge, "choose", Mock(return_value=FRONT))
    monkeypatch.setattr(step_judge, "conclude", Mock())
    judge = Mock(task=Mock(is_log=True), champion=Mock(best=winner))
    step_judge.StepJudge.finish(judge, Mock(), "iterations")
    assert judge.observer.note.called == is_explained

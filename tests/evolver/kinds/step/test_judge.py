from unittest.mock import Mock

import pytest

from evolver.kinds.step import judge as step_judge
from evolver.store.program import Program
from evolver.store.results import Measured

FRONT = (Measured("simple", validation_loss=2.0), Measured("fitted", validation_loss=1.0))


@pytest.mark.parametrize(("winner", "is_explained"), [(FRONT[0], True), (FRONT[1], False)])
def test_passing_over_the_lowest_validation_loss_is_explained(monkeypatch, winner, is_explained):
    monkeypatch.setattr(step_judge, "choose", Mock(return_value=FRONT))
    monkeypatch.setattr(step_judge, "conclude", Mock())
    judge = Mock(task=Mock(is_log=True), so_far=Mock(best=winner))
    step_judge.StepJudge.finish(judge, Mock(), "iterations")
    assert judge.note.called == is_explained


def test_a_written_program_meets_a_target_only_when_its_source_does(monkeypatch):
    monkeypatch.setattr(step_judge, "exported_source", Mock())
    scorers = Mock(once=lambda key, score: (score(), False))
    scorers.on.return_value.score.return_value.loss = 1.0 + 1e-15
    judge = step_judge.StepJudge(Mock(), Mock(), Mock(), Mock(), Mock())
    judge.scorers = scorers
    program = Program("key", "def f(): ...", None, 1, 1.0, 1.0, "llm")
    assert not judge.is_earned(Mock(finalists=lambda: [program]), 1.0)

from unittest.mock import Mock

import pytest

from evolver.kinds.step import judge as step_judge
from evolver.scoring.scorers import Scorers, open_sandbox
from evolver.search.population import Population
from evolver.search.protocol import Outcome
from evolver.settings.model import IslandSettings, Settings
from evolver.store.folder import RunFolder
from evolver.store.program import Program
from evolver.store.results import Measured
from evolver.store.store import Store
from evolver.task.step.task import load_task
from evolver.winner.best_so_far import BestSoFar
from tests.support.runs import EXACT, bred, write_task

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


@pytest.mark.parametrize(
    ("reason", "kept"), [("time", True), ("interrupted", True), ("max_iterations", False)]
)
def test_a_flattering_estimate_is_never_reported_nor_beats_a_confirmed_program(
    tmp_path, reason, kept
):
    task, folder = load_task(write_task(tmp_path / "toy")), RunFolder(tmp_path)
    with open_sandbox("local") as box, Store.create(folder.database) as store:
        population = Population(store, task.problem, IslandSettings(count=1))
        population.seed("seed", [Outcome(0, (bred(7, 0.0, validation=0.0),))], [])
        so_far = BestSoFar(folder, store)
        so_far.save(Measured(EXACT, 3, "key", 0.01))
        front = step_judge.choose(Scorers(box, task), store, population, so_far, reason, Settings())
    assert folder.best.read_text() == so_far.best.source
    assert (so_far.best.validation_loss < 0.1) == kept
    assert front[0].validation_loss > 1
    assert front[-1].validation_loss == so_far.best.validation_loss

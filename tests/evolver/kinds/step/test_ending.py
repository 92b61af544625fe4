import pytest

from evolver.kinds.step import ending
from evolver.scoring.scorers import Scorers, open_sandbox
from evolver.search.population import Population
from evolver.search.protocol import Outcome
from evolver.settings.model import IslandSettings, Settings
from evolver.store.folder import RunFolder
from evolver.store.results import Measured
from evolver.store.store import Store
from evolver.task.step.task import load_task
from evolver.winner.best_so_far import BestSoFar
from tests.support.runs import EXACT, bred, write_task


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
        front = ending.choose(Scorers(box, task), store, population, so_far, reason, Settings())
    assert folder.best.read_text() == so_far.best.source
    assert (so_far.best.validation_loss < 0.1) == kept
    assert front[0].validation_loss > 1
    assert front[-1].validation_loss == so_far.best.validation_loss

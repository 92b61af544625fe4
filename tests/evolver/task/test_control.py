"""The control task, whose reference is drawn from a seed."""

import pytest

from evolver.errors import InputError
from evolver.graph.lift import lift_candidate
from evolver.scoring.python_scorer import PythonScorer
from evolver.scoring.scorers import open_sandbox
from evolver.task.scaffold.folders import copy_task
from evolver.task.step.task import load_task
from tests.support.llm_tasks import llm_settings, writer_for


def copy_with_seed(folder, seed):
    copy_task(folder, like=load_task("control"))
    manifest = folder / "task.toml"
    text = manifest.read_text().replace("{ seed = 1 }", f"{{ seed = {seed} }}")
    manifest.write_text(text.replace("trajectories = 512", "trajectories = 64"))
    return load_task(folder)


def test_its_prompts_are_those_of_kalman():
    control, kalman = (writer_for(load_task(n), llm_settings()) for n in ("control", "kalman"))
    assert control.example() == kalman.example()


@pytest.mark.slow
def test_each_seed_brings_a_short_reference_that_earns_a_loss_of_one_on_its_own_data(tmp_path):
    tasks = [copy_with_seed(tmp_path / f"drawn{seed}", seed) for seed in range(6)]
    with open_sandbox("local") as box:
        for task, other in zip(tasks, [*tasks[1:], tasks[0]], strict=True):
            graph = lift_candidate(task.reference, task.problem)
            assert graph.size <= task.target_size
            assert {node.op for node in graph.nodes} <= set(task.problem.operations)
            assert task.baselines["drawn-formula"].source == task.reference

            scorer = PythonScorer(box, task.problem, task.dataset("validation"))
            assert scorer.score(task.reference).loss == pytest.approx(1, abs=0.06)
            assert scorer.score(other.reference).loss > 1.2
            assert scorer.score(task.baselines["kalman"].source).loss > 1.2


@pytest.mark.parametrize("seed", ["-1", "1.5", '"one"'])
def test_a_bad_seed_is_explained(tmp_path, seed):
    with pytest.raises(InputError, match="the seed must be a whole number"):
        copy_with_seed(tmp_path / "drawn", seed)

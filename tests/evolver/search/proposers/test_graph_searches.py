import math
import shutil

import numpy as np
import pytest

import evolver
from evolver.graph.lift import lift_candidate
from evolver.resources import data_folder
from evolver.scoring.scorers import Scorers, open_sandbox
from evolver.search.islands import Island
from evolver.search.proposers.annealing import AnnealingProposer
from evolver.search.proposers.generations import GenerationsProposer, RandomProposer
from evolver.search.protocol import Outcome
from evolver.settings import Settings
from evolver.store.program import Program
from tests.support.program_tasks import built_in_free_tasks
from tests.support.runs import ask_all

STEP_TASKS = built_in_free_tasks()
SMALL = {"effort": 0.05, "parents": 5, "variants": 200}


@pytest.fixture(scope="module")
def box():
    with open_sandbox("local") as opened:
        yield opened


def search(scorers, proposer, islands, iterations):
    memories = {}
    for iteration in iterations:
        for job in ask_all(proposer, iteration, islands, memories):
            memories[job.island] = proposer.tell(job, outcome := job.run(scorers))
            islands[job.island].add(outcome.programs)
    return islands[0].programs


def compiled(box, name, **options):
    scorers = Scorers(box, evolver.load_task(name), **options)
    scorers.compile()
    return scorers


@pytest.mark.slow
@pytest.mark.parametrize("name", STEP_TASKS)
def test_every_task_runs_under_cgp_and_random(box, name):
    scorers = compiled(box, name)
    for kind in (AnnealingProposer, RandomProposer):
        proposer = kind(scorers.task, Settings(cgp=SMALL))
        best, *_ = search(scorers, proposer, [Island(0, 10)], range(3))
        assert math.isfinite(best.validation)
        assert best.proposer == proposer.name
        assert {node.op for node in best.graph.pruned().nodes} <= set(scorers.problem.operations)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "naive"), [("tracker", "observations"), ("formula", "mean")])
def test_a_task_that_is_only_a_folder_beats_its_naive_baseline(tmp_path, name, naive):
    folder = shutil.copytree(data_folder("tasks") / name, tmp_path / "mine")
    summary = evolver.run(folder, out=tmp_path / "run", max_iterations=2, sandbox="local")
    assert summary.best.test_loss < summary.baselines[naive].test_loss / 2


@pytest.mark.slow
def test_the_papers_cgp_breeds_graphs_of_its_size_from_its_archive(box):
    scorers, islands = compiled(box, "kalman-predict", paper=True), [Island(0, 200)]
    proposer = GenerationsProposer(scorers.task, Settings(preset="paper", cgp=SMALL))
    first = search(scorers, proposer, islands, range(1))
    second = search(scorers, proposer, islands, range(1, 2))
    children = [program for program in second if program.parents]
    assert {len(program.graph.nodes) for program in second} == {5 + 2}
    assert children
    assert {key for child in children for key in child.parents} <= {p.key for p in first}
    assert np.mean([p.loss for p in second[:20]]) < np.mean([p.loss for p in first[:20]])


def test_random_search_has_no_parents(box):
    scorers = compiled(box, "kalman-predict")
    proposer = RandomProposer(scorers.task, Settings(cgp=SMALL))
    programs = search(scorers, proposer, [Island(0, 10)], range(3))
    assert programs
    assert not any(program.parents for program in programs)


def test_annealing_starts_from_seeds_and_from_nothing():
    task = evolver.load_task("nonlinear")
    (source,) = task.seeds.values()
    graph = lift_candidate(source, task.problem)
    seed = Program.from_graph(graph, 1.0, 1.0, "seed")
    islands = [Island(index, 10, [seed]) for index in range(32)]
    jobs = ask_all(AnnealingProposer(task, Settings()), 0, islands, seeds=[seed])
    assert {job.parents for job in jobs} == {(), (seed.key,)}


def test_annealing_passes_over_written_programs_that_it_cannot_breed():
    task = evolver.load_task("formula")
    source = "def f(a, b, c):\n    return np.array([a, b]) @ np.array([1.0, 2.0])"
    too_wide = Program("wide", source, lift_candidate(source, task.problem), 4, 1.0, 1.0, "llm")
    branching = Program("branching", "def f(a, b, c): ...", None, 1, 1.0, 1.0, "llm")
    graph = lift_candidate("def f(a, b, c):\n    return a + b", task.problem)
    bred = Program.from_graph(graph, 5.0, 5.0, "cgp")
    islands = [Island(index, 10, [too_wide, branching, bred]) for index in range(8)]
    proposer, coldest = AnnealingProposer(task, Settings()), 1.0
    memories, seeds = {}, islands[0].programs
    for iteration in range(8):
        jobs = ask_all(proposer, iteration, islands, memories, seeds)
        for job in jobs:
            memories[job.island] = proposer.tell(job, Outcome(job.island, (bred,), note=graph))
        assert {job.parents for job in jobs} <= {(), (bred.key,)}
        coldest = min(coldest, *(job.walk.temperature for job in jobs))
    assert coldest < 0.0005

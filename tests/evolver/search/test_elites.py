import random
from dataclasses import replace

import numpy as np

from evolver.search.elites import EliteGrid, behaviour_of, elites_for
from evolver.search.islands import Island, plan_restart
from evolver.search.population import Population
from evolver.search.protocol import Outcome
from evolver.search.tuning import MOST_ELITES
from evolver.settings import Settings
from evolver.settings.model import IslandSettings
from evolver.store.program import Program
from evolver.store.store import Store
from tests.support.runs import bred


def written(loss, size=4, proposer="llm", **fields):
    return Program(f"key {loss}", "def f(): ...", None, size, loss, loss, proposer, **fields)


def kept(*programs, features=()):
    elites = EliteGrid(features)
    for program in programs:
        elites.offer(program)
    return [program.loss for program in elites.programs]


def test_a_worse_program_is_kept_only_for_another_size_or_behaviour():
    others = written(3.0, size=40), written(4.0, behaviour=(0.5, 0.5))
    assert kept(written(2.0), written(1.0), written(1.5), *others) == [1.0, 3.0, 4.0]


def test_metrics_span_the_grid_and_features_choose_among_them():
    a, b, c = (
        written(loss, metrics={"time": time, "depth": depth})
        for loss, time, depth in [(1.0, 1, 1), (2.0, 9, 1), (3.0, 1, -1)]
    )
    assert kept(a, b, c) == kept(a, b, c, features=["complexity"]) == [1.0, 2.0, 3.0]
    assert kept(a, b, c, features=["depth"]) == [1.0, 3.0]


def test_behaviour_is_where_a_program_errs_and_not_how_much():
    losses = np.array([1.0, 1.0, 1.0, 5.0])
    assert behaviour_of(losses) == behaviour_of(losses * 2.0**900) != behaviour_of(losses[::-1])
    assert behaviour_of(np.zeros(4)) == behaviour_of(np.ones(1)) == ()


def test_a_full_archive_survives_a_resume(tmp_path):
    rng = random.Random(0)
    with Store.create(tmp_path / "run.db") as store:
        population = Population(store, None, IslandSettings(count=1, capacity=2), EliteGrid())
        population.seed("seed", [], [])
        for _ in range(300):
            traits = {"behaviour": (rng.random(),), "metrics": {"m": rng.random()}}
            program = written(rng.random(), rng.randint(1, 99), written="w", feedback="f", **traits)
            population.advance([("llm", Outcome(0, (program,)))])
        population.commit({})
        again = Population(store, None, IslandSettings(count=1, capacity=2), EliteGrid())
    assert len(again.elites) == MOST_ELITES
    assert list(map(vars, again.elites)) == list(map(vars, population.elites))
    assert again.elites[0] == again.islands[0].best


def test_only_runs_that_draw_inspirations_keep_elites():
    runs = [Settings(method="hybrid"), Settings(), Settings(method="llm", preset="paper")]
    assert [elites_for(one, ()) is not None for one in runs] == [True, False, False]


def test_programs_that_do_not_lift_leave_places_to_the_best_graphs():
    graphs, texts = [bred(n, 100 + n) for n in range(8)], [written(n) for n in range(20)]
    island = Island(0, 8, graphs)
    for program in texts:
        island.add([program])
    assert island.programs == (*texts[:6], *graphs[:2])
    assert Island(0, 1, graphs + texts).programs == (texts[0], graphs[0])


def test_a_reset_takes_a_graph_along_unless_a_seed_leads():
    for proposer, count in (("llm", 2), ("seed", 1)):
        best = replace(written(0.0), proposer=proposer)
        islands = [Island(0, 4, [best, bred(1, 2.0)]), Island(1, 4, [bred(2, 3.0)])]
        assert plan_restart(islands) == ({1}, islands[0].programs[:count])

import math
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from evolver.core.graph import Node
from evolver.search.archive import Front
from evolver.search.population import Population
from evolver.search.protocol import Outcome
from evolver.settings.model import IslandSettings
from evolver.store.program import Program
from evolver.store.store import Store
from evolver.task.step.task import load_task
from sandbox.verdict import Status
from tests.support.runs import EXACT, bred, write_task


@pytest.fixture
def store(tmp_path):
    with Store.create(tmp_path / "run.db") as store:
        yield store


@pytest.fixture
def load(store, tmp_path):
    problem = load_task(write_task(tmp_path / "toy")).problem

    def load(**settings):
        population = Population(store, problem, IslandSettings(count=2, capacity=4, **settings))
        if not population.seeded:
            population.seed("seed", [], [])
        return population

    return load


def iterate(population, *programs, island=0):
    outcome = Outcome(island, programs, {Status.OK: 5, Status.INVALID: 2}, cache_hits=100)
    population.advance([("cgp", outcome)])
    population.commit({})


@given(st.lists(st.tuples(st.integers(1, 6), st.integers(-5, 5)), max_size=20))
def test_the_front_holds_exactly_what_nothing_beats(points):
    front = Front()
    for index, (size, loss) in enumerate(points):
        front.offer(bred(index, 0.0, size=size, validation=loss))
    unbeaten = {
        a for a in points if not any(b != a and b[0] <= a[0] and b[1] <= a[1] for b in points)
    }
    assert [(program.size, program.validation) for program in front.programs] == sorted(unbeaten)


def test_a_reloaded_population_is_the_one_that_was_committed(load):
    population = load(reset_every=5)
    for n in range(12):
        program = bred(n % 9, (n % 9 * 7) % 10, validation=n % 9, size=1 + n % 9 % 3)
        idle = (Node("add", (0, 1), ()),) * n
        graph = replace(program.graph, nodes=program.graph.nodes + idle)
        iterate(population, replace(program, graph=graph), island=n % 2)
        again = load()
        assert [one.programs for one in again.islands] == [i.programs for i in population.islands]
        assert [one.key for one in again.finalists()] == [p.key for p in population.finalists()]
    assert again.tally == population.tally
    assert (again.tally.evaluated, again.tally.cache_hits) == (84, 1200)


def test_storage_follows_the_gain_and_not_the_length_of_the_run(load, store):
    population = load(reset_every=0)
    for n in range(300):
        iterate(population, bred(n, 1 - n * 1e-6, validation=1.0), bred(-n - 1, 2.0))
    assert len(list(store.programs())) == 1
    assert len(store.improvements()) <= 3
    assert len(store.members(0)) == 4


@pytest.mark.parametrize("resumed", [False, True])
def test_lineage_passes_over_programs_that_were_not_stored(load, store, resumed):
    population = load()
    founder = bred(1, 1.0)
    child = bred(2, 1.5, parents=(founder.key,))
    grandchild = bred(3, 1.2, parents=(child.key,))
    heir = bred(4, 0.5, parents=(grandchild.key,))
    for program in (founder, child, grandchild, heir):
        population = load() if resumed else population
        iterate(population, program)
    assert [stored.program.key for stored in store.lineage(heir.key)] == [heir.key, founder.key]
    assert "def f(i1, i2)" in store.program(heir.key).listing


def test_written_programs_are_all_stored_and_no_estimate_displaces_them(load, store):
    population = load()
    good, poor = (Program(k, EXACT, None, 3, loss, loss, "llm") for k, loss in [("g", 1), ("p", 9)])
    iterate(population, bred(1, 0.1, validation=0.1), good, poor)
    assert "p" in store
    assert good in population.finalists()


def test_a_loss_that_is_not_finite_never_enters(load):
    population = load()
    iterate(population, bred(1, math.nan), bred(2, -math.inf), bred(3, 1.0, validation=math.nan))
    assert population.finalists() == []


def test_curves_are_kept_by_island_and_by_proposer(load, store):
    population = load()
    iterate(population, bred(1, 2.0), island=0)
    iterate(population, bred(2, 3.0, proposer="fit"), island=1)
    assert [(s.island, s.proposer, s.iteration, s.loss) for s in store.improvements()] == [
        (None, "cgp", 1, 2.0),
        (0, None, 1, 2.0),
        (None, "fit", 2, 3.0),
        (1, None, 2, 3.0),
    ]

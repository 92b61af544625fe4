"""Made-up jobs, whose outcomes come in any order and with kills in between."""

import random
import threading
from contextlib import suppress
from dataclasses import dataclass, field

import pytest

from evolver.search.breeding import Breeding
from evolver.search.loop import Loop
from evolver.search.population import Population
from evolver.search.protocol import Breeder, Outcome
from evolver.search.tuning import LAG
from evolver.settings import Settings
from evolver.store.store import Store
from sandbox.verdict import Status
from tests.support.runs import bred

ISLANDS, ITERATIONS = 5, 14
SETTINGS = Settings(
    islands={"count": ISLANDS, "capacity": 4, "reset_every": 4},
    budget={"max_iterations": ITERATIONS},
)


class KilledError(Exception):
    pass


@dataclass(frozen=True)
class Sum:
    island: int
    iteration: int
    value: float


class Summing(Breeder):
    """Each job depends on all that a proposer may see."""

    name = "cgp"

    def ask(self, turn, island):
        seen = sum(one.loss for one in (*island.programs, *turn.leaders))
        value = turn.rng(island.index).random() + seen + (turn.memory or 0)
        return [Sum(island.index, turn.iteration, value)]

    def tell(self, job, outcome):
        return job.value % 1


@dataclass
class Shuffling:
    """Supervisor and workers in one. Jobs end in a random order, those of `slow` last."""

    count: int
    rng: random.Random
    deaths: float = 0.0
    slow: int | None = None
    running: list = field(default_factory=list)
    finished: list = field(default_factory=list)
    stop: threading.Event = field(default_factory=threading.Event)

    def search(self, store, settings=SETTINGS):
        self.workers, self.running, self.last = self, [], settings.budget.max_iterations
        self.population = Population(store, None, settings.islands, lag=LAG)
        list(Loop(self.population, store, [Summing()], [], self, settings).iterations())

    def reason(self):
        return "max_iterations" if self.population.tally.iterations >= self.last else None

    def cut(self):
        return False

    def start(self, job, then):
        self.running.append((job, then))

    def collect(self, *, wait=True):
        if not (wait and self.running):
            return False
        if self.rng.random() < self.deaths:
            raise KilledError
        self.rng.shuffle(self.running)
        job, then = self.running.pop(
            len(self.running) > 1 and self.running[0][0].island == self.slow
        )
        loss = 1 + job.value % 1 / (1 + job.iteration)
        program = bred(job.value, loss, validation=loss, size=1 + int(job.value * 100) % 4)
        then(Outcome(job.island, (program,), {Status.OK: 1}))
        self.finished.append(job)
        return True


def result(workers):
    population = workers.population
    islands = [[program.key for program in island.programs] for island in population.islands]
    return islands, population.finalists(), population.tally, sorted(workers.finished, key=repr)


@pytest.fixture
def store(tmp_path):
    with Store.create(tmp_path / "run.db") as store:
        yield store


@pytest.fixture(scope="module")
def calm(tmp_path_factory):
    with Store.create(tmp_path_factory.mktemp("calm") / "run.db") as store:
        (workers := Shuffling(1, random.Random(0))).search(store)
    assert len(workers.finished) == workers.population.tally.evaluated == ISLANDS * ITERATIONS
    return result(workers)


@pytest.mark.parametrize("seed", range(8))
def test_neither_order_nor_kills_change_the_result_and_no_finished_job_runs_twice(
    store, calm, seed
):
    rng = random.Random(seed)
    workers = Shuffling(1, rng, deaths=0.2)
    while True:
        workers.count, workers.slow = rng.randint(1, 8), rng.randrange(2 * ISLANDS)
        with suppress(KilledError):
            workers.search(store)
            break
    assert result(workers) == calm


def test_a_higher_limit_goes_on_as_if_it_had_been_given_at_first(store, calm):
    workers = Shuffling(3, random.Random(1))
    for limit in (3, 4, 8, ITERATIONS):
        budget = SETTINGS.budget.model_copy(update={"max_iterations": limit})
        workers.search(store, SETTINGS.model_copy(update={"budget": budget}))
    assert result(workers) == calm


def test_islands_go_on_without_a_slow_one_but_only_by_the_lag(store):
    (workers := Shuffling(8, random.Random(0), slow=0)).search(store)
    before = [job.island for job in workers.finished].index(0)
    assert before == (ISLANDS - 1) * (LAG + 1)


def test_what_is_saved_for_a_resume_does_not_grow(store):
    Shuffling(8, random.Random(0)).search(store)
    counts = [len(store.facts_of(group)) for group in ("step", "island", "migration")]
    assert counts == [0, ISLANDS, LAG + 1]


def test_seeds_and_chains_that_an_older_version_saved_together_are_kept_for_good(store):
    turns, seed = [], bred(1, 1.0)

    class Noting(Summing):
        def ask(self, turn, island):
            turns.append(turn)
            return []

    chains = [f"chain {index}" for index in range(ISLANDS)]
    store.remember(proposers={"cgp": {"chains": chains, "seeds": [seed.to_json()]}})
    for _ in range(2):
        population = Population(store, None, SETTINGS.islands, lag=LAG)
        population.seed("seed", [], [])
        breeding = Breeding(population, store, [Noting()], 0)
        population.commit(breeding.take_changes().facts | {"proposers": {}})
        breeding.start(None, 1, last=0)
    assert [turn.memory for turn in turns] == chains * 2
    assert all(turn.seeds == [seed] for turn in turns)


def test_a_run_that_an_older_version_stopped_before_it_bred_keeps_its_seeds(store):
    store.remember(proposers={"cgp": {"seeds": []}})
    population = Population(store, None, SETTINGS.islands, lag=LAG)
    population.islands[0].add([seed := bred(1, 1.0)])
    breeding = Breeding(population, store, [Summing()], 0)
    assert breeding.take_changes().facts["seeds"] == [seed.to_json()]

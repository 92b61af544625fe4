import threading
import time
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass

import pytest

from evolver.executors.local import LocalExecutor
from evolver.kinds.step.job import SourceJob
from evolver.running.supervisor import OVERRUN_SECONDS, Clock, RunSupervisor, Stopper
from evolver.scoring.scorers import Scorers, open_sandbox
from evolver.search import tuning, writing
from evolver.search.loop import Loop
from evolver.search.population import Population
from evolver.search.protocol import Breeder, Outcome, Writer
from evolver.search.tuning import LAG
from evolver.settings import Settings
from evolver.store.store import Store
from evolver.task.step.task import load_task
from sandbox.errors import SandboxFault
from sandbox.verdict import Status
from tests.support.runs import EXACT, FIRST, bred, write_task


@dataclass
class Call:
    function: Callable
    island: int = 0

    def run(self, scorers):
        return Outcome(self.island, (self.function(),), {Status.OK: 1})


class Scripted(Breeder):
    """`jobs_of` gives the first island's jobs in each iteration."""

    def __init__(self, jobs_of, name="scripted"):
        self.jobs_of, self.name, self.told = jobs_of, name, []

    def ask(self, turn, island):
        return [] if island.index else self.jobs_of(turn.iteration)

    def tell(self, job, outcome):
        self.told.append((job, outcome))


class Written(Writer):
    def __init__(self, jobs_of, name="written", rounds=None, *, overlaps=False):
        self.jobs_of, self.name, self.rounds, self.overlaps = jobs_of, name, rounds, overlaps
        self.told, self.alone = [], []

    def ask(self, turn):
        self.alone.append(turn.alone)
        return self.jobs_of(turn.iteration)

    def tell(self, job, outcome):
        self.told.append((job, outcome))

    @property
    def finished(self):
        return len(self.alone) == self.rounds


def falling(iteration):
    """Validation losses 10, 9, 8, 7, 7, 7 and so on."""
    return [Call(lambda: bred(iteration, 1.0, validation=max(7, 10 - iteration)))]


@pytest.fixture(scope="module")
def box():
    with open_sandbox("local") as box:
        yield box


@pytest.fixture
def store(tmp_path):
    with Store.create(tmp_path / "run.db") as store:
        yield store


@pytest.fixture
def search(box, store, tmp_path):
    scorers = Scorers(box, load_task(write_task(tmp_path / "toy")))

    def search(*proposers, seeds=(), stopper=None, clock=None, workers=1, **options):
        sandbox = {"max_outage": options.pop("max_outage", 60)}
        is_earned = options.pop("is_earned", bool)
        settings = Settings(budget=options, islands={"count": 2}, sandbox=sandbox)
        population = Population(store, scorers.problem, settings.islands, lag=LAG)
        clock = clock or Clock(0, settings.budget.time)
        roles = [[one for one in proposers if isinstance(one, role)] for role in (Breeder, Writer)]
        scorers.threads = workers + 1
        with closing(LocalExecutor(scorers)) as executor:
            executor.workers = workers
            stopper = stopper or Stopper()
            run = RunSupervisor(
                population.tally, *roles, executor, settings, clock, stopper, is_earned
            )
            loop = Loop(population, store, *roles, run, settings)
            list(loop.iterations([SourceJob(0, source, (), "seed") for source in seeds]))
        return loop

    return search


@pytest.mark.parametrize(
    ("limit", "value", "iterations"),
    [("max_iterations", 2, 2), ("target", 8, 3), ("patience", 3, 7)],
)
def test_each_rule_ends_the_search(search, limit, value, iterations):
    loop = search(Scripted(falling), **{limit: value})
    assert (loop.supervisor.reason(), loop.population.tally.iterations) == (limit, iterations)


def test_an_estimate_alone_does_not_meet_the_target(search):
    loop = search(Scripted(falling), target=8, max_iterations=5, is_earned=lambda loss: False)
    assert (loop.supervisor.reason(), loop.population.tally.iterations) == ("max_iterations", 5)


def test_time_spent_before_a_resume_counts(search):
    loop = search(Scripted(falling), time=3600.1, clock=Clock(3600, 3600.1))
    assert loop.supervisor.reason() == "time"
    assert loop.population.tally.seconds >= 3600.1


@pytest.mark.parametrize(
    ("budget", "ending"), [({}, "exhausted"), ({"max_iterations": 50}, "max_iterations")]
)
def test_a_spent_proposer_ends_the_search_unless_another_has_a_budget(search, budget, ending):
    lasting, spent = Scripted(falling, "lasting"), Written(falling, "spent", 2)
    reason = search(lasting, spent, **budget).supervisor.reason()
    assert reason == ending
    assert spent.alone == [False, False]
    assert len(spent.told) == 2


@pytest.mark.parametrize("role", [Scripted, Written])
def test_outcomes_are_told_in_ask_order_whichever_finishes_first(search, role):
    def slow():
        time.sleep(0.2)
        return bred(1, 1.0)

    proposer = role(lambda _: [Call(slow), Call(lambda: bred(2, 2.0))])
    search(proposer, max_iterations=1)
    assert [outcome.programs[0].loss for _, outcome in proposer.told] == [1.0, 2.0]
    assert proposer.told[0][0].function is slow


def test_an_outage_is_waited_out_and_charged_to_nobody(search):
    calls = []

    def flaky():
        calls.append("flaky")
        if calls.count("flaky") < 3:
            raise SandboxFault("the engine is restarting")
        return bred(1, 1.0)

    jobs = [Call(lambda: calls.append("steady") or bred(2, 2.0)), Call(flaky)]
    tally = search(Scripted(lambda _: jobs), max_iterations=1).population.tally
    assert tally.verdicts == {"ok": 2}
    assert calls.count("steady") == 1


def test_an_outage_without_end_stops_the_run_at_its_last_commit(search, store):
    def down():
        raise SandboxFault("the engine is gone")

    proposer = Scripted(lambda n: falling(n) if n < 2 else [Call(down)])
    with pytest.raises(SandboxFault, match="gone"):
        search(proposer, max_iterations=5, max_outage=0.1)
    assert store.fact("tally")["iterations"] == 2


@pytest.mark.parametrize("cause", ["signal", "overrun"])
def test_a_cut_iteration_is_left_to_repeat_but_keeps_its_written_programs(search, store, cause):
    stopper, clock = Stopper(), Clock(0, 1000)

    def cut():
        if cause == "signal":
            stopper.interrupted = True
        else:
            clock.__init__(1000 + OVERRUN_SECONDS, 1000)
        time.sleep(0.3)
        return bred(99, 0.0, validation=0.0)

    breeder = Scripted(lambda n: [Call(cut)] * 200 if n else falling(n))
    writer = Written(lambda n: [] if n else [SourceJob(0, EXACT, (), "llm")], "llm")
    search(breeder, writer, stopper=stopper, clock=clock, time=1000, workers=2)
    assert store.fact("tally")["iterations"] <= 1
    assert "llm" in store.program_counts()
    assert len(breeder.told) == 1
    assert bred(99, 0.0).key not in store


def test_endless_written_candidates_leave_half_of_the_workers_to_breeding(search):
    bred_enough, endless_started = threading.Event(), []

    def endless():
        endless_started.append(bred_enough.is_set())
        assert bred_enough.wait(60)
        return bred(100, 5.0)

    def walks(iteration):
        return [Call(lambda: bred_enough.set() or bred(0, 1.0))] if iteration == 20 else falling(0)

    writer = Written(lambda _: [Call(endless)] * 5, "llm", 1)
    search(Scripted(walks), writer, max_iterations=21, workers=2)
    assert endless_started == [False, True, True, True, True]


def test_written_candidates_alone_use_every_worker(search):
    together = threading.Barrier(4)
    jobs = [Call(lambda: bred(together.wait(60), 1.0))] * 4
    loop = search(Written(lambda _: jobs), max_iterations=1, workers=4)
    assert loop.population.tally.evaluated == 4


def test_the_next_batch_does_not_wait_for_a_straggler(search, monkeypatch):
    monkeypatch.setattr(tuning, "STRAGGLER_SECONDS", 0.0)
    overtaken = threading.Event()
    slow = Call(lambda: bred(9, 9.0 * overtaken.wait(60)))
    batches = [[slow, *falling(0)], falling(1), [Call(lambda: overtaken.set() or bred(2, 2.0))]]
    proposer = Written(batches.__getitem__, overlaps=True)
    assert search(proposer, max_iterations=3, workers=2).population.tally.evaluated == 4
    assert [outcome.programs[0].loss for _, outcome in proposer.told[:2]] == [1.0, 1.0]


@pytest.mark.parametrize("workers", [1, 2, 3])
def test_a_share_of_a_worker_is_had_for_part_of_the_time(workers):
    now, ends, used = 0, [], 0
    share = writing.WorkerShare(lambda: now)
    for now in range(2000):
        places = share.places(workers / 2, len(ends))
        ends = [end for end in ends if end > now]
        ends += [now + 20] * (places - len(ends))
        used += len(ends)
    assert used / 2000 == pytest.approx(workers / 2, abs=0.02)


def test_seeds_are_scored_once_and_start_on_every_island(search):
    for iterations in (1, 2):
        loop = search(Scripted(lambda _: []), seeds=[FIRST], max_iterations=iterations)
        assert [island.best.proposer for island in loop.population.islands] == ["seed", "seed"]
        assert loop.population.tally.evaluated == 1


def test_a_source_is_scored_once_however_it_is_spelled(search, store):
    sources = [EXACT, EXACT.replace("exact", "renamed") + "# again\n", "import os", FIRST + "x ="]
    jobs = [SourceJob(n % 2, source, (), "llm") for n, source in enumerate(sources)]
    population = search(Scripted(lambda _: jobs), max_iterations=1).population
    assert (population.tally.verdicts, population.tally.cache_hits) == ({"ok": 1, "rejected": 2}, 1)
    assert all(island.best.graph.size == 3 for island in population.islands)
    assert [failure.source for failure in store.failures()] == sources[2:]

"""What the loop relies on, for every breeder and every writer."""

import json
import pickle
from contextlib import closing

import pytest

from evolver import load_task
from evolver.graph.lift import lift_candidate
from evolver.kinds.step.job import SourceJob
from evolver.search.islands import Island
from evolver.search.proposers.annealing import AnnealingProposer
from evolver.search.proposers.custom import CustomProposer
from evolver.search.proposers.formulas import FormulaProposer
from evolver.search.proposers.generations import GenerationsProposer, RandomProposer
from evolver.search.proposers.llm.proposer import LlmProposer
from evolver.search.proposers.slots import SlotProposer
from evolver.search.protocol import Breeder, BreedingTurn, Outcome, Writer, WritingTurn
from evolver.settings import Settings
from evolver.store.program import Program
from evolver.store.store import Store
from tests.support.chat_server import ChatServer, fenced, in_turn
from tests.support.llm_tasks import llm_proposer, llm_settings

BREEDERS = [AnnealingProposer, FormulaProposer, GenerationsProposer, RandomProposer]
MAKERS = [*BREEDERS, lambda task, settings: SlotProposer(settings)]
WRITERS = [CustomProposer, LlmProposer]
SOURCE = "def f(a, b, c):\n    return a * b + c\n"
TASK = load_task("formula")
GRAPH = lift_candidate(SOURCE, TASK.problem)
PROGRAM = Program.from_graph(GRAPH, 5.0, 5.0, "cgp")
ISLANDS = [Island(index, 10, [PROGRAM]) for index in range(3)]


def implementations(role):
    for one in role.__subclasses__():
        yield from [one] * one.__module__.startswith("evolver.")
        yield from implementations(one)


def test_every_implementation_is_tried():
    assert set(implementations(Breeder)) == {*BREEDERS, SlotProposer}
    assert set(implementations(Writer)) == set(WRITERS)


def breed(breeder_for_step, islands, seed=0):
    """The jobs of a few iterations, by step. Memories pass through JSON, as on a resume."""
    jobs, memories = {}, {}
    for iteration in range(8):
        for island in islands:
            breeder, memory = breeder_for_step(), memories.get(island.index)
            turn = BreedingTurn(iteration, seed, breeder.name, seeds=[PROGRAM], memory=memory)
            jobs[iteration, island.index] = breeder.ask(turn, island)
            for job in jobs[iteration, island.index]:
                told = breeder.tell(job, Outcome(job.island, (PROGRAM,), note=GRAPH))
                memories[island.index] = json.loads(json.dumps(told))
    return jobs


@pytest.mark.parametrize("make", MAKERS)
def test_a_breeders_jobs_depend_on_the_seed_but_on_neither_order_nor_resumes(make):
    lasting = make(TASK, Settings())
    jobs = breed(lambda: lasting, ISLANDS)
    assert jobs == breed(lambda: make(TASK, Settings()), ISLANDS[::-1])
    assert jobs != breed(lambda: lasting, ISLANDS, seed=1)


@pytest.mark.parametrize("make", MAKERS)
def test_a_breeders_jobs_are_for_the_island_asked_and_can_be_sent(make):
    jobs = breed(lambda: make(TASK, Settings()), ISLANDS)
    assert all(job.island == island for (_, island), own in jobs.items() for job in own)
    assert any(jobs.values())
    assert pickle.loads(pickle.dumps(jobs)) == jobs


class OneEach:
    def __init__(self):
        self.left = [SOURCE] * len(ISLANDS)

    def ask(self, parents, rng):
        return [self.left.pop()] if self.left else []

    def tell(self, results):
        pass


@pytest.fixture(params=WRITERS)
def writer(request, tmp_path):
    """It has one program for each island."""
    if request.param is CustomProposer:
        yield CustomProposer(TASK, Settings(), OneEach(), SourceJob)
        return
    with Store.create(tmp_path / "run.db") as store, ChatServer(in_turn(fenced(SOURCE))) as server:
        budget = {"max_prompts": len(ISLANDS)}
        settings = llm_settings(model="scripted", base_url=server.url, budget=budget)
        with closing(llm_proposer(TASK, settings, store)) as proposer:
            yield proposer


def test_a_writer_gives_jobs_that_can_be_sent_until_it_has_finished(writer):
    islands = []
    for iteration in range(10):
        if writer.finished:
            break
        batch = list(writer.ask(WritingTurn(iteration, islands=ISLANDS)))
        assert batch == sorted(pickle.loads(pickle.dumps(batch)), key=lambda job: job.island)
        for job in batch:
            writer.tell(job, Outcome(job.island, (PROGRAM,)))
            assert json.loads(json.dumps(writer.state())) == writer.state()
        islands += [job.island for job in batch]
    assert writer.finished
    assert sorted(islands) == [0, 1, 2]

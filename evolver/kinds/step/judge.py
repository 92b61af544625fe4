"""The judge of a step task: its data, its compiled kernel, and a winner chosen on validation."""

import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from evolver.core.problem import Problem
from evolver.errors import EvolverError, InputError
from evolver.export.source import exported_source
from evolver.graph.lift import NotLiftable, lift_candidate
from evolver.kinds.protocol import Note
from evolver.scoring.scorers import Scorers, open_sandbox
from evolver.scoring.seeds import seed_warnings
from evolver.search.methods import breeds, random_starts, uses_kernel
from evolver.search.population import Population
from evolver.search.protocol import Job
from evolver.settings import Settings
from evolver.store.program import Program
from evolver.store.results import INTERRUPTED, REPEATABLE, Ending, Measured
from evolver.store.store import Store
from evolver.task.step.task import Task
from evolver.winner.best_so_far import BestSoFar
from evolver.winner.select import choose_winner
from evolver.winner.simplify import PROPOSER, annealed
from evolver.winner.test import conclude
from sandbox.errors import SandboxFault


class BestBaseline:
    """Scores the baselines on validation, one at a time, while the search goes on."""

    def __init__(self) -> None:
        self.found: tuple[str, float] | None = None  # its name and loss, once all are scored

    @contextmanager
    def scoring(self, scorers: Scorers) -> Iterator[None]:
        done = threading.Event()
        threading.Thread(target=self._score, args=(scorers, done), daemon=True).start()
        try:
            yield
        finally:
            done.set()

    def _score(self, scorers: Scorers, done: threading.Event) -> None:
        losses = {}
        with suppress(SandboxFault, EvolverError):  # The search meets these too, and says so.
            for name, baseline in scorers.task.baselines.items():
                if done.is_set():
                    return
                verdict = scorers.on("validation", baseline.problem).score(baseline.source).verdict
                if verdict.loss is not None:
                    losses[name] = verdict.loss
            self.found = min(losses.items(), key=lambda item: item[1], default=None)


@dataclass
class StepJudge:
    task: Task
    settings: Settings
    store: Store
    so_far: BestSoFar
    note: Note
    scorers: Scorers = field(init=False)
    ending_note: str = "Choosing the winner on validation, then scoring it on test."
    _baseline: BestBaseline = field(default_factory=BestBaseline)

    @property
    def baseline(self) -> tuple[str, float] | None:
        return self._baseline.found

    def open(self, backend: str, workers: int, **options: Any) -> Scorers:
        box = open_sandbox(backend, workers, **options)
        self.scorers = Scorers(box, self.task, paper=self.settings.paper)
        return self.scorers

    def prepare(self, population: Population) -> None:
        task = self.task
        warnings = task.warnings()
        if breeds(self.settings) and not self.settings.uses_model:
            warnings += seed_warnings(task)
        for warning in warnings:
            self.note(f"Warning: {warning}")
        self.scorers.dataset("train")
        self.scorers.dataset("validation")
        if not uses_kernel(self.settings):
            return
        self.note("Preparing the kernel. Its first compilation can take a minute.")
        try:
            self.scorers.compile()
        except InputError as error:
            if breeds(self.settings):
                raise
            self.note(f"Going on without the kernel. {error}")

    def starts(self, population: Population) -> Sequence[Job]:
        return random_starts(self.scorers, self.settings, population.islands)

    @contextmanager
    def following(self) -> Iterator[None]:
        with self.so_far.confirming(self.scorers), self._baseline.scoring(self.scorers):
            yield

    def consider(self, finalists: Sequence[Program]) -> None:
        self.so_far.consider(finalists)

    def is_earned(self, population: Population, loss: float) -> bool:
        claims = (one for one in population.finalists() if one.validation is not None)
        return any(self._earned(one) <= loss for one in claims if one.estimate <= loss)

    def _earned(self, program: Program) -> float:
        source = exported_source(program, self.task.problem)
        score = partial(self.scorers.on("validation").score, source)
        return self.scorers.once(f"earned {program.key}", lambda: score().loss)[0]

    def finish(self, population: Population, reason: str) -> None:
        front = choose(self.scorers, self.store, population, self.so_far, reason, self.settings)
        lowest = min(front, key=lambda one: one.validation_loss or 0, default=None)
        if self.task.is_log and lowest and lowest != self.so_far.best:
            self.note(
                "Another program had a lower validation loss than the winner, but its gain was "
                "too small for its size, within chance, or absent on the training data."
            )
        conclude(self.scorers, self.store, self.so_far.best, Ending(reason, front=front))


def choose(
    scorers: Scorers,
    store: Store,
    population: Population,
    so_far: BestSoFar,
    reason: str,
    settings: Settings,
) -> tuple[Measured, ...]:
    """Save the winner, and return the float64 front. No test data exists yet."""
    quick, finalists = reason == INTERRUPTED, population.finalists()
    if reason == "target":
        for program in annealed(scorers, settings, finalists):
            population.keep(program, 0)
            finalists.append(program)
    entrants = _few(finalists) if quick else finalists
    # Which programs were confirmed depends on timing, so a repeatable ending cannot use them.
    if so_far.best and reason not in REPEATABLE:
        entrants = [*entrants, *_unless_entered(so_far.best, entrants, store, scorers.problem)]
    choice = choose_winner(scorers, entrants, quick=quick, target=settings.budget.target)
    if choice is None:
        return ()
    population.keep_finalists()
    population.commit({})
    known = {program.key for program in finalists}
    for program in (program for program in choice.front if program.key not in known):
        parent = store.program(program.parents[0]) if program.parents else None
        population.keep(program, parent.island if parent else 0)
        population.commit({})

    def measured(one: Program) -> Measured:
        return Measured(exported_source(one, scorers.problem), one.size, one.key, one.validation)

    so_far.save(measured(choice.winner))
    return tuple(map(measured, choice.front))


def _few(finalists: Sequence[Program]) -> list[Program]:
    """The best two bred and the best two written programs, which bounds the time of a choice."""
    ranked = sorted(finalists, key=lambda one: (one.validation is None, one.estimate))
    bred = [program for program in ranked if program.estimated]
    return bred[:2] + [program for program in ranked if not program.estimated][:2]


def _unless_entered(
    confirmed: Measured, entrants: Sequence[Program], store: Store, problem: Problem
) -> list[Program]:
    """The best program so far, which misleading estimates may have pushed off the front."""
    loss, key = confirmed.validation_loss, confirmed.key or ""
    if loss is None or any(program.key == key for program in entrants):
        return []
    if stored := store.program(key):
        return [replace(stored.program, validation=loss)]
    graph = None
    with suppress(NotLiftable):
        graph = lift_candidate(confirmed.source, problem)
    return [Program(key, confirmed.source, graph, confirmed.size or 0, loss, loss, PROPOSER)]

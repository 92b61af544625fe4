"""The judge of a program task: the highest score from the whole evaluation wins."""

from collections.abc import Iterable, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import asdict, dataclass, field, replace
from typing import Any

from evolver.confined.programs.results import ProgramVerdict
from evolver.errors import InputError
from evolver.kinds.program.job import ProgramJob
from evolver.kinds.protocol import Note
from evolver.scoring.program_scorer import ProgramScorers, open_program_sandbox
from evolver.search.islands import SEED, rank
from evolver.search.population import Population
from evolver.search.protocol import Job
from evolver.settings import Settings
from evolver.store.program import Program
from evolver.store.results import INTERRUPTED, Ending, Measured, Objective
from evolver.store.store import Store
from evolver.task.program.task import ProgramTask
from evolver.winner.best_so_far import BestSoFar
from sandbox.verdict import Status

_SECOND_CHANCES = 3  # for programs that a stage stopped, but whose score there would have won


@dataclass
class ProgramJudge:
    task: ProgramTask
    settings: Settings
    store: Store
    so_far: BestSoFar
    note: Note
    scorers: ProgramScorers = field(init=False)
    ending_note: str = "Scoring the winner once more."
    baseline: tuple[str, float] | None = None

    def open(self, backend: str, workers: int, **options: Any) -> ProgramScorers:
        box = open_program_sandbox(self.task, backend, workers, **options)
        self.scorers = ProgramScorers(box, self.task)
        return self.scorers

    def prepare(self, population: Population) -> None:
        """An evaluator that cannot work here must show before any prompt is paid for."""
        task = self.task
        self.store.remember(objective=asdict(Objective(task.metric, bool(task.held_out))))
        if population.seeded:
            return
        self.note("Scoring the starting program.")
        outcome = ProgramJob(0, task.start, (), SEED).run(self.scorers)
        for failure in outcome.failures:
            message = f"The starting program gets no score ({failure.status}): {failure.detail}"
            if failure.status is Status.REJECTED:
                raise InputError(message)
            self.note(message)
        if task.held_out:  # Only to see that it can be loaded: its answer is not looked at.
            self.scorers.on("test").verdict(task.start)
        for start in outcome.programs:
            self.baseline = "start", start.loss
        target = self.settings.budget.target
        if target is not None and any(start.loss <= target for start in outcome.programs):
            self.note(
                f"The starting program meets --target already. A target is a loss, which is minus "
                f"the score: for a score of {abs(target):g}, give --target=-{abs(target):g}."
            )

    def starts(self, population: Population) -> Sequence[Job]:
        return ()

    def following(self) -> AbstractContextManager[None]:
        return nullcontext()

    def consider(self, finalists: Iterable[Program]) -> None:
        best = min((one for one in finalists if one.validation is not None), key=rank, default=None)
        if best and self._would_win(best):
            self.so_far.save(_measured(best))

    def is_earned(self, population: Population, loss: float) -> bool:
        return True  # No score of a whole program is an estimate.

    def finish(self, population: Population, reason: str) -> None:
        finalists, quick = population.finalists(), reason == INTERRUPTED
        self.consider(finalists)
        if not quick:
            stopped = sorted((one for one in finalists if self._would_win(one)), key=rank)
            self.consider(self.scorers.map(self._completed, stopped[:_SECOND_CHANCES]))
        population.keep_finalists()
        population.commit({})
        stored = self.store.program(ProgramJob(0, self.task.start, (), SEED).key)
        start = _measured(stored.program) if stored else Measured(self.task.start, metrics={})
        programs = [start, *filter(None, [self.so_far.best])]
        if not quick:  # An evaluation may take minutes.
            programs = self.scorers.map(self._tested, programs)
        front = tuple(map(_measured, population.archives["written"].programs))
        ending = Ending(reason, {"start": programs[0]}, front)
        best = asdict(programs[1]) if len(programs) > 1 else None
        self.store.remember(best=best, ending=ending.to_json())

    def _would_win(self, program: Program) -> bool:
        record = self.so_far.best.validation_loss if self.so_far.best else None
        return record is None or program.loss < record

    def _completed(self, program: Program) -> Program:
        verdict = self.scorers.on("validation").verdict(program.source)
        if verdict.loss is None:
            return program
        return replace(program, loss=verdict.loss, validation=verdict.loss, metrics=verdict.metrics)

    def _tested(self, program: Measured) -> Measured:
        """By the held-out evaluator. Without one, a second score shows what was only luck."""
        verdict: ProgramVerdict = self.scorers.on("test").verdict(program.source)
        failure = f"{verdict.status}: {verdict.detail}" if verdict.loss is None else ""
        return replace(
            program, test_loss=verdict.loss, test_metrics=verdict.metrics, failure=failure
        )


def _measured(program: Program) -> Measured:
    source, size, key = program.source, program.size, program.key
    return Measured(source, size, key, program.validation, metrics=program.metrics)

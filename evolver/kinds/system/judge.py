"""The judge of a system task: it tunes the baseline, and says what each change is worth."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from evolver.confined.messages import Tuned
from evolver.core.front import front_of
from evolver.core.system import Design, System
from evolver.errors import InputError
from evolver.kinds.protocol import Note
from evolver.scoring.filter_tuner import SystemScorers
from evolver.scoring.scorers import open_sandbox
from evolver.search import tuning
from evolver.search.islands import SEED
from evolver.search.population import Population
from evolver.search.proposers.slots import GivenJob, ceiling_of, pooled, price_of, program_of
from evolver.search.protocol import Job
from evolver.settings import Settings
from evolver.store.program import Program
from evolver.store.results import INTERRUPTED, Change, Constant, Ending, Measured
from evolver.store.store import Store
from evolver.system.changes import formula, named, where
from evolver.task.step.task import Baseline, SystemTask
from evolver.text import format_loss
from evolver.winner import rules
from evolver.winner.best_so_far import BestSoFar
from evolver.winner.comparison import interval
from evolver.winner.simplify import PROPOSER
from evolver.winner.test import conclude

BASELINE = "ekf"


def constants_of(system: System, baseline: Design, winner: Design) -> tuple[Constant, ...]:
    guesses = {name: value.tolist() for name, value in system.guesses.items()}
    return tuple(
        Constant(name, guesses.get(name), value.tolist(), winner.constants[name].tolist())
        for name, value in baseline.constants.items()
    )


@dataclass
class SystemJudge:
    task: SystemTask
    settings: Settings
    store: Store
    so_far: BestSoFar
    note: Note
    scorers: SystemScorers = field(init=False)
    baseline: tuple[str, float] | None = None
    ending_note: str = "Choosing the winner, then scoring it on test."

    def open(self, backend: str, workers: int, **options: Any) -> SystemScorers:
        self.scorers = scorers = SystemScorers(open_sandbox(backend, workers, **options), self.task)
        if saved := self.store.fact(BASELINE):
            scorers.restore_baseline(saved)
        return scorers

    def prepare(self, population: Population) -> None:
        for warning in self.task.warnings():
            self.note(f"Warning: {warning}")
        ekf = self.scorers.baseline(self.note)
        program = program_of(self.scorers, ekf, SEED)
        verdict = self.scorers.on("validation").score(program.source).verdict
        if verdict.loss is None:
            raise InputError(
                f"The filter of {self.task.file.path} does not run as Python "
                f"({verdict.status.value}: {verdict.detail})."
            )
        self.store.remember(**{BASELINE: self.scorers.saved_baseline()})
        self.baseline = BASELINE, verdict.loss
        self.note(f"The tuned EKF has the validation loss {format_loss(verdict.loss)}.")
        if self.so_far.best is None:
            self.so_far.save(Measured(program.source, 0, program.key, verdict.loss))

    def starts(self, population: Population) -> Sequence[Job]:
        program = program_of(self.scorers, self.scorers.baseline(), SEED)
        return [GivenJob(island.index, program) for island in population.islands]

    @contextmanager
    def following(self) -> Iterator[None]:
        with self.so_far.confirming(self.scorers, lambda program, _: program.source):
            yield

    def consider(self, finalists: Sequence[Program]) -> None:
        self.so_far.consider(self._ranked(finalists)[:1])

    def is_earned(self, population: Population, loss: float) -> bool:
        return any(one.estimate <= loss for one in self._ranked(population.finalists()))

    def finish(self, population: Population, reason: str) -> None:
        scorers, quick = self.scorers, reason == INTERRUPTED
        members = (one for island in population.islands for one in island.programs)
        ranked = self._ranked([*population.finalists(), *members])
        # The search goes on tuning the unchanged filter too, and the changes must beat its best.
        unchanged = (one for one in ranked if not one.size)
        first = next(unchanged, None) or program_of(scorers, scorers.baseline(), SEED)
        ekf = scorers.assess(scorers.design_of(first.source))
        winner, tuned, others = self._chosen(ranked, ekf, quick) or (first, ekf, [])
        if not winner.size:
            first, ekf = winner, tuned
        rest = front_of(sorted(ranked, key=lambda one: one.estimate))
        rest = [one for one in rest if one.size not in (0, winner.size)] * (not quick)
        places = np.unique(
            np.linspace(0, len(rest) - 1, min(len(rest), rules.OTHER_FILTERS)).round()
        )
        points = {one.key: one for one in (first, winner, *(rest[int(at)] for at in places))}
        measured = dict(zip(points, scorers.map(self._measured, points.values()), strict=True))
        if measured[winner.key].validation_loss is None:
            self.note("The best changes fail when they run as Python, so the tuned EKF stands.")
            winner, tuned, others = first, ekf, []
        for program in points.values():
            population.keep(program, 0)
        population.commit({})
        self.so_far.save(measured[winner.key])
        front = (one for one in measured.values() if one.validation_loss is not None)
        ending = Ending(
            reason,
            front=tuple(sorted(front, key=lambda one: one.size or 0)),
            constants=constants_of(scorers.system, ekf.design, tuned.design),
            changes=tuple(self._changes(tuned, others)),
        )
        baselines = {BASELINE: Baseline(first.source, scorers.problem)}
        conclude(scorers, self.store, self.so_far.best, ending, baselines)

    def _cost(self, train: float, validation: float, size: int) -> float:
        misses = validation > (self.settings.budget.target or math.inf)
        return pooled(train, validation) + price_of(self.settings) * size + rules.MISSED * misses

    def _ranked(self, programs: Sequence[Program]) -> list[Program]:
        fitting = {one.key: one for one in programs if one.size <= ceiling_of(self.settings)}
        return sorted(
            fitting.values(), key=lambda p: (self._cost(p.loss, p.estimate, p.size), p.key)
        )

    def _chosen(
        self, ranked: Sequence[Program], ekf: Tuned, quick: bool
    ) -> tuple[Program, Tuned, list[Tuned]] | None:
        """The first that is surely better than the EKF, and its forms without each change."""
        scorers = self.scorers
        for program in ranked[: rules.FILTER_FINALISTS]:
            if not program.size:
                break
            tuned = scorers.assess(scorers.design_of(program.source))
            while self._is_surely_better(tuned, ekf):
                fewer = map(tuned.design.without, range(len(tuned.design.changes)))
                others = scorers.map(scorers.assess if quick else scorers.tune, fewer)
                costs = [self._cost(*one.losses, one.design.size) for one in (*others, tuned)]
                best = (*others, tuned)[np.argmin(costs)]
                if best is tuned:
                    return program, tuned, others
                if not best.design.size:  # It was the tuning that gained, and no change.
                    return program_of(scorers, best, PROPOSER, (program.key,)), best, []
                program, tuned = program_of(scorers, best, PROPOSER, (program.key,)), best
        return None

    def _is_surely_better(self, ours: Tuned, theirs: Tuned) -> bool:
        share = tuning.VALIDATION_SHARE
        a, b = (np.hstack([(1 - share) * t.train, share * t.validation]) for t in (ours, theirs))
        is_asked_for = ours.losses[1] <= (self.settings.budget.target or -math.inf)
        # A gain may lie in the few blocks that decide the loss, or be a share of most blocks.
        ratios = np.log(a[a * b > 0] / b[a * b > 0])
        pairs = (a, b), (ratios, np.zeros_like(ratios))
        is_sure = any(len(x) > 1 and interval(x, y, rules.CONFIDENCE)[1] < 0 for x, y in pairs)
        return ours.losses[1] < theirs.losses[1] and (is_sure or is_asked_for)

    def _measured(self, program: Program) -> Measured:
        scorers = self.scorers
        loss = scorers.on("validation").score(program.source).verdict.loss
        names = tuple(one.name for one in scorers.design_of(program.source).changes)
        return Measured(program.source, program.size, program.key, loss, changes=names)

    def _changes(self, winner: Tuned, others: Sequence[Tuned]) -> Iterator[Change]:
        changes = named(self.task.file, winner.design).changes
        for change, without in zip(changes, others, strict=True):
            gain = 1 - winner.losses[1] / without.losses[1]
            words = where(self.scorers.system, change)
            yield Change(change.name, words, formula(change), change.size, gain)

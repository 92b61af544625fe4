"""The scorers of a system task, with the confined service that tunes and breeds its filters."""

import math
import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from evolver.confined.messages import SCOUTS, Bred, Breeding, Tuned
from evolver.core.problem import Problem
from evolver.core.system import (
    CALIBRATION,
    CORRELATION,
    ITERATED,
    RANGE,
    SIGMA,
    START,
    Design,
    turns_of,
)
from evolver.core.tape import Unsupported
from evolver.errors import InputError
from evolver.graph.lift import NotLiftable, top_level_values
from evolver.scoring.client import Client
from evolver.scoring.python_scorer import PythonScorer
from evolver.scoring.scorer import Score, Scorer
from evolver.scoring.scorers import Scorers
from evolver.system.changes import read_design
from evolver.system.printing import filter_source
from evolver.task.step.task import Split, SystemTask
from sandbox import Sandbox
from sandbox.gate import Rejection
from sandbox.gate.parsing import parse, python_errors_rejected

MOST_OPERATIONS = 128  # in all changes. More could be a table of answers.
_SERVICE = "evolver.confined.filters.service:FilterTuner"


class SystemScorers(Scorers):
    """The tuner's losses are float64, but they only steer. Reported ones come from `on`."""

    def __init__(self, box: Sandbox, task: SystemTask) -> None:
        super().__init__(box, task)
        self.file, self.system = task.file, task.file.system
        train, validation = self.dataset("train"), self.dataset("validation")
        self.saved: Design | None = None  # the baseline of a run that is resumed
        self._ekf: Tuned | None = None
        self._tuning = threading.Lock()
        sensors = {one.name for one in self.system.sensors}
        # A track may begin anywhere if the splits already do, or if its start comes from a reading.
        restarts = task.is_split_in_time or not sensors.isdisjoint(
            self.system.equations[START].arguments
        )
        self._tuner = Client(
            box,
            _SERVICE,
            system=self.system,
            problem=self.problem,
            train=train,
            validation=validation,
            restarts=restarts,
        )

    def on(self, split: Split, problem: Problem | None = None) -> PythonScorer:  # type: ignore[override]
        """For filters that were printed here. They have no room for answers, so none can replay."""
        return self.once(split, lambda: self._unchecked(self.dataset(split), self.problem))[0]

    def is_printed(self, source: str) -> bool:
        """Whether this is the very text of a design that is small enough to win a run."""
        with suppress(Rejection, NotLiftable, LookupError, ValueError, Unsupported):
            with python_errors_rejected():
                values = top_level_values(parse(source))
            own = (SIGMA, CORRELATION, RANGE, ITERATED, CALIBRATION)
            base = {name: values[name] for name in self.system.guesses}
            base |= {name: value for name, value in values.items() if name.startswith(own)}
            design = read_design(self.file, source, Design(base))
            return design.size <= MOST_OPERATIONS and self.source_of(design) == source
        return False

    def baseline(self, note: Callable[[str], None] = lambda text: None) -> Tuned:
        """The tuned EKF, which is the same wherever it is worked out. Raises InputError."""
        with self._tuning:
            if self._ekf is None:
                self._ekf = self.assess(self.saved) if self.saved else self._baseline(note)
            return self._ekf

    def _baseline(self, note: Callable[[str], None]) -> Tuned:
        def scout(attempt: int) -> tuple[Design, float]:
            found: tuple[Design, float] = self._tuner.call(
                "scout", tuple[Design, float], attempt=attempt
            )
            note(f"  Start {attempt + 1} of {SCOUTS} is roughly tuned.")
            return found

        note(f"Tuning the EKF: {self.system.states} states, from {SCOUTS} starts.")
        design, _ = min(self.map(scout, range(SCOUTS)), key=lambda found: found[1])
        note("  Refining the best of them.")
        design = self._tuner.call("refine", Design, design=design)
        note("  Fitting it to the training data.")
        tuned = self.tune(design)
        if not math.isfinite(sum(tuned.losses)):
            split = "validation" if math.isfinite(tuned.losses[0]) else "training"
            raise InputError(
                f"The EKF of {self.file.path} does not stay finite on the {split} data, with any "
                "noises that were tried. Look for a division by zero, or a root or logarithm of a "
                "negative number, above all at the state that start gives."
            )
        return tuned

    def tune(self, design: Design) -> Tuned:
        tuned: Tuned = self._tuner.call("tune", Tuned, design=design)
        return tuned

    def assess(self, design: Design) -> Tuned:
        tuned: Tuned = self._tuner.call("assess", Tuned, design=design)
        return tuned

    def breed(self, parent: Design, order: Breeding) -> Bred:
        bred: Bred = self._tuner.call("breed", Bred, parent=parent, order=order)
        return bred

    def design_of(self, source: str) -> Design:
        """Raises the gate's `Rejection`."""
        return read_design(self.file, source, self.baseline().design)

    def source_of(self, design: Design) -> str:
        return filter_source(self.file, design, self._centres)

    @cached_property
    def _centres(self) -> list[float]:
        """An estimated angle keeps to the log's range: from zero, or around it."""
        turns, truth = turns_of(self.problem.periods), self.dataset("train").truth
        if turns is None or truth is None:
            return []
        return [float(one) for one in np.where((truth < 0).any(axis=0), 0.0, turns / 2)]


@dataclass(frozen=True)
class FileScorer:
    """For a user's file. The replay check takes a hundred runs, so a printed filter is spared."""

    scorers: SystemScorers
    plain: Scorer
    checked: Scorer

    def score(self, source: str, *, unrestricted: bool = False, trace: bool = False) -> Score:
        scorer = self.plain if self.scorers.is_printed(source) else self.checked
        return scorer.score(source, unrestricted=unrestricted, trace=trace)

"""The scorers of a system task, with the confined service that tunes and breeds its filters."""

import math
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property, partial
from operator import itemgetter
from typing import Any

import numpy as np

from evolver.confined.messages import SCOUTS, Bred, Breeding, Tuned
from evolver.core.dataset import Dataset
from evolver.core.problem import Problem
from evolver.core.system import (
    START,
    Design,
    turns_of,
)
from evolver.core.tape import Unsupported
from evolver.errors import InputError
from evolver.graph.lift import NotLiftable, top_level_values
from evolver.scoring.client import Client
from evolver.scoring.replay.checked import CheckedScorer
from evolver.scoring.scorers import Scorers
from evolver.system.admission import every_constant
from evolver.system.changes import read_design
from evolver.system.printing import filter_source
from evolver.task.step.task import Split, SystemTask
from sandbox import Sandbox
from sandbox.gate import Rejection
from sandbox.gate.parsing import parse, python_errors_rejected

MOST_OPERATIONS = 128  # in all changes.
_ROWS_A_NUMBER = 20
# Further starts make a filter sturdier, unless they are much harder than any real one, as before an
# outage. They are left out if they make the validation loss this many times as large.
_SPOILT = 2.0
_SERVICE = "evolver.confined.filters.service:FilterTuner"


class SystemScorers(Scorers):
    """The tuner's losses are float64, but they only steer. Reported ones come from `on`."""

    def __init__(self, box: Sandbox, task: SystemTask) -> None:
        super().__init__(box, task)
        self.file, self.system = task.file, task.file.system
        train, validation = self.dataset("train"), self.dataset("validation")
        self._ekf: Tuned | None = None
        self._saved: Design | None = None
        self._tuning = threading.Lock()
        data: dict[str, Any] = {
            "system": self.system,
            "problem": self.problem,
            "train": train,
            "validation": validation,
        }
        self._tuners = {one: Client(box, _SERVICE, restarts=one, **data) for one in (False, True)}
        # Training tracks also begin amid the log's own if the other splits do. Where the first
        # state comes from a reading they may, and the baseline settles whether that helps.
        self._restarts = task.is_split_in_time
        sensors = {one.name for one in self.system.sensors}
        self._may_restart = not sensors.isdisjoint(self.system.equations[START].arguments)

    @property
    def _tuner(self) -> Client:
        self.baseline()
        return self._tuners[self._restarts]

    def saved_baseline(self) -> dict[str, Any]:
        constants = self.baseline().design.constants.items()
        return {
            "constants": [(n, one.tolist()) for n, one in constants],
            "restarts": self._restarts,
        }

    def restore_baseline(self, saved: dict[str, Any]) -> None:
        self._saved = Design({name: np.array(value) for name, value in saved["constants"]})
        self._restarts = saved["restarts"]

    def _checked(self, dataset: Dataset, problem: Problem, split: Split | None) -> CheckedScorer:
        """The replay check takes a hundred runs of a filter, so one that needs none is spared."""
        rows = int(dataset.is_scored.sum())
        return super()._checked(dataset, problem, split).sparing(partial(self._has_no_room, rows))

    def _has_no_room(self, rows: int, source: str) -> bool:
        """Whether this is the very text of a design, with too few numbers to hold the answers."""
        with suppress(Rejection, NotLiftable, LookupError, ValueError, Unsupported):
            with python_errors_rejected():
                values = top_level_values(parse(source))
            known = every_constant(self.system)
            names = (name for name in values if name in known and name not in self.system.guesses)
            base = self.system.guesses | {name: known[name] for name in names}
            design = read_design(self.file, source, Design(base))
            numbers = design.size + sum(one.size for one in self.system.guesses.values())
            is_small = not design.changes or numbers * _ROWS_A_NUMBER <= rows
            return is_small and self.source_of(design) == source
        return False

    def baseline(self, note: Callable[[str], None] = lambda text: None) -> Tuned:
        """The tuned EKF, which is the same wherever it is worked out. Raises InputError."""
        with self._tuning:
            if self._ekf is None:
                self._ekf = self._restored(self._saved) if self._saved else self._baseline(note)
            return self._ekf

    def _restored(self, design: Design) -> Tuned:
        tuned: Tuned = self._tuners[self._restarts].call("assess", Tuned, design=design)
        return tuned

    def _baseline(self, note: Callable[[str], None]) -> Tuned:
        def scout(attempt: int) -> tuple[float, bool, Tuned]:
            restarts = self._restarts or (self._may_restart and attempt < SCOUTS // 2)
            tuner = self._tuners[restarts]
            found, value = tuner.call("scout", tuple[Tuned, float], attempt=attempt)
            note(f"  Start {attempt + 1} of {SCOUTS} is roughly tuned.")
            return value, restarts, found

        note(f"Tuning the EKF from {SCOUTS} starts.")
        scouts = sorted(self.map(scout, range(SCOUTS)), key=itemgetter(0), reverse=True)
        bests = {restarts: found for _, restarts, found in scouts}
        self._restarts = min(bests, key=lambda one: bests[one].losses[1] * (1 if one else _SPOILT))
        tuner = self._tuners[self._restarts]
        note("  Refining the best of them.")
        design = tuner.call("refine", Design, design=bests[self._restarts].design)
        note("  Fitting it to the training data.")
        tuned: Tuned = tuner.call("tune", Tuned, design=design)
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

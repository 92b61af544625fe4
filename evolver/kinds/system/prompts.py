"""What a prompt says of a system task: the user's file and its slots, never the derived step."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from evolver.core.problem import Array, Shape
from evolver.core.signal import GAP, Role, Signal
from evolver.core.system import (
    CALIBRATION,
    CORRELATION,
    LEAST_NOISE,
    SIGMA,
    Design,
    Slot,
    System,
)
from evolver.graph.render.names import identifier
from evolver.kinds.system.judge import SystemJudge
from evolver.llm.prompts.data_summary import summarise
from evolver.llm.prompts.quoting import fence_for, is_inert, one_line
from evolver.llm.prompts.subject import Subject, Verbatim
from evolver.llm.prompts.templates import Parent, Setback
from evolver.llm.replies.candidates import ReplyProgram, read_changes
from evolver.scoring.filter_tuner import SystemScorers
from evolver.scoring.python_scorer import PythonScorer
from evolver.search.proposers.llm.presenter import Presenter, cause_of
from evolver.search.proposers.slots import ceiling_of, price_of
from evolver.settings import Settings
from evolver.store.program import Program
from evolver.store.records import Failure
from evolver.system.admission import every_constant
from evolver.system.changes import PLACE, changes_source, effect_of, read_design
from evolver.task.step.task import SystemTask
from sandbox.errors import SandboxFault
from sandbox.gate import Rejection
from sandbox.verdict import Status

_MAX_PARENT_CHARACTERS = 8000
_MAX_CAUSE_CHARACTERS = 300
_MAX_FAILED_SOURCE_CHARACTERS = 1500
_TRACED_TRACKS, _TRACED_ROWS = 8, 4000  # The first prompt waits while Python filters these.
_FEWEST_READINGS = 10
_FAR = 3  # standard deviations

_MARK = re.compile(f"[\"']{PLACE.pattern}", PLACE.flags)


def subject_of(task: SystemTask, settings: Settings) -> Subject:
    system, source = task.system, task.file.source.strip()
    facts = {
        "variants": settings.llm.variants,
        "name": task.name,
        "description": task.description,
        "system": {"source": source, "fence": fence_for(source)},
        "states": system.states,
        "timed": system.is_timed,
        "has_truth": system.has_truth,
        "metric": task.problem.metric.words,
        "guesses": list(system.guesses),
        "signals": list(map(_signal_facts, system.signals)),
        "slots": [_slot_facts(system, slot) for slot in system.slots.values()],
        "least_noise": LEAST_NOISE,
        "ceiling": ceiling_of(settings),
        "price": f"{100 * price_of(settings):.2g}%" if price_of(settings) else "",
    }
    return Subject(task, "system.j2", facts, Verbatim(), "# No changes.", held_out=task.dataset)


class SystemPresenter(Presenter):
    """Only a run has a `judge`, and with it a tuned EKF whose innovations can be described."""

    def __init__(self, task: SystemTask, subject: Subject, judge: SystemJudge | None) -> None:
        super().__init__(subject)
        self._task, self._file, self._judge = task, task.file, judge
        self._unset = _unset(task.system)
        self._read = lru_cache(maxsize=512)(self._design)
        self._listed = lru_cache(maxsize=512)(self._listing)

    def main(self, program: Program) -> Parent | None:
        shown = self._listed(program.source)
        return shown and replace(shown, loss=program.loss)

    def setback(self, failure: Failure, *, with_source: bool) -> Setback:
        cause = self.screen.first(one_line(cause_of(failure), _MAX_CAUSE_CHARACTERS))
        line = source = ""
        if named := re.match(r"line (\d{1,6}):", cause):
            lines = failure.source.split("\n")[int(named[1]) - 1 :]
            line = self.screen.first(one_line("".join(lines[:1]), _MAX_CAUSE_CHARACTERS))
        elif with_source and failure.status is not Status.REJECTED:
            design = self._read(failure.source)
            source = changes_source(self._file, design) if design else ""
            source *= self._fits(source, _MAX_FAILED_SOURCE_CHARACTERS)
        return Setback(failure.status.value, cause or "(not shown)", line=line, source=source)

    def filled(self, parents: list[Parent], wanted: int, rng: np.random.Generator) -> list[Parent]:
        return parents

    def seeds(self) -> list[Parent]:
        return list(filter(None, map(self._listed, self._task.seeds.values())))

    def may_simplify(self, main: Program | None) -> bool:
        return bool(main and main.size)

    def about_training(self) -> dict[str, Any]:
        task = self._task
        given = (one for one in task.system.signals if one.role is not Role.TRUTH)
        names = [name for one in given for name in (one.name, one.seen) if name]
        lines = summarise(task.problem, task.dataset("train"), [*names, GAP])
        with suppress(SandboxFault):  # The search waits an outage out, and prompts can do without.
            lines += _innovations(self._judge.scorers) if self._judge else ()
        return {"data": list(filter(self.screen.passes, lines))}

    def candidates(
        self, reply: str, main: Program | None, *, cut_short: bool
    ) -> list[ReplyProgram]:
        several, given = self.subject.facts["variants"] > 1, self._file.source
        found = read_changes(reply, mark=_MARK, several=several, given=given, cut_short=cut_short)
        parent = self._read(main.source) if main else None
        return [self._continued(one, parent) if parent else one for one in found]

    def _continued(self, candidate: ReplyProgram, parent: Design) -> ReplyProgram:
        """With the parent's constants, from which the fit sets out. Line numbers stay as they are.

        Those that the reply sets are left to it, unless it only repeats the file's guess.
        """
        if candidate.refusal or not (design := self._read(candidate.source)):
            return candidate
        guesses = self._task.system.guesses
        own = {
            name
            for name, value in design.constants.items()
            if not (name in guesses and np.array_equal(value, guesses[name]))
        }
        inherited = {name: one for name, one in parent.constants.items() if name not in own}
        return ReplyProgram(f"{candidate.source.rstrip()}\n\n\n{_assignments(inherited)}\n")

    def _design(self, source: str) -> Design | None:
        """With only those constants that `source` sets."""
        try:
            design = read_design(self._file, source, self._unset)
        except Rejection:
            return None
        constants = {name: one for name, one in design.constants.items() if np.isfinite(one).all()}
        return replace(design, constants=constants)

    def _listing(self, source: str) -> Parent | None:
        if not (design := self._read(source)):
            return None
        parts = _assignments(design.constants), changes_source(self._file, design)
        text = "\n\n\n".join(filter(None, parts))
        return Parent(text, size=design.size) if self._fits(text, _MAX_PARENT_CHARACTERS) else None

    def _fits(self, source: str, most: int) -> bool:
        return len(source) <= most and is_inert(source) and self.screen.passes_code(source)


def _unset(system: System) -> Design:
    """The constants that a prompt may show. CALIBRATION is not one: validation has a say in it."""
    shown = (SIGMA, CORRELATION, *system.guesses)
    constants = every_constant(system).items()
    return Design(
        {
            name: one * np.nan
            for name, one in constants
            if name.startswith(shown) and name != CALIBRATION
        }
    )


def _assignments(constants: dict[str, Array]) -> str:
    return "\n".join(
        f"{name} = np.array({value.tolist()})" if value.shape else f"{name} = {float(value)}"
        for name, value in constants.items()
    )


def _signal_facts(signal: Signal) -> dict[str, Any]:
    turns = dict(zip(signal.columns, signal.periods, strict=False))
    columns = [
        one_line(name, 80) + (f" (an angle, with a full turn of {turn:.4g})" * (turn < np.inf))
        for name, turn in ((name, float(turns.get(name, np.inf))) for name in signal.columns)
    ]
    return {"name": signal.name, "role": signal.role.value, "columns": columns, "seen": signal.seen}


def _slot_facts(system: System, slot: Slot) -> dict[str, Any]:
    variables = [_shaped(identifier(name), shape) for name, shape in slot.variables.items()]
    columns = slot.shape[0] if slot.shape else 1
    effect = effect_of(system, slot.name)
    return {"name": slot.name, "effect": effect, "columns": columns, "variables": variables}


def _shaped(name: str, shape: Shape) -> str:
    return f"{name} (shape {shape})" if shape else name


def _innovations(scorers: SystemScorers) -> Iterator[str]:
    """What an engineer would look at first, on the start of some training tracks."""
    train = scorers.dataset("train")
    count = min(len(train), max(_TRACED_TRACKS, _TRACED_ROWS // int(train.lengths.max())))
    tracks = np.linspace(0, len(train) - 1, count).round()
    sample = train.take(tracks).cut(_TRACED_ROWS // count)
    scorer = PythonScorer(scorers.box, scorers.problem, sample)
    traced = scorer.score(scorers.source_of(scorers.baseline().design), trace=True).innovations
    if traced is None:
        return
    columns = iter(traced.reshape(sample.total_steps, -1).T)
    for sensor in scorers.system.sensors:
        flags = sample.steps[str(sensor.seen)].reshape(sample.total_steps, -1).T
        for place, (seen, values) in enumerate(zip(flags, columns, strict=False)):
            values = values[seen > 0]
            if len(values) >= _FEWEST_READINGS and values.std() > 0:
                name = f"{sensor.name}[{place}]" if len(flags) > 1 else sensor.name
                yield f"With no changes, innovation / spread of {name} {_figures(values)}."


def _figures(values: Array) -> str:
    standard = (values - values.mean()) / values.std()
    return (
        f"has mean {values.mean():.2f}, RMS {np.sqrt(np.mean(values**2)):.2f}, "
        f"skewness {np.mean(standard**3):.1f}, and a correlation of "
        f"{np.mean(standard[1:] * standard[:-1]):.2f} from one reading to the next; "
        f"{np.mean(values < -_FAR):.1%} are below -{_FAR} and {np.mean(values > _FAR):.1%} "
        f"above {_FAR}"
    )

"""What a prompt says of a program task."""

from typing import Any

import numpy as np

from evolver.llm.prompts.quoting import fence_for, one_line, quoted_lines, without_comments
from evolver.llm.prompts.subject import Subject, Verbatim, limit_facts
from evolver.llm.prompts.templates import Parent, Setback
from evolver.llm.replies.candidates import ReplyProgram
from evolver.llm.replies.children import read_children
from evolver.search.islands import SEED
from evolver.search.proposers.llm.presenter import Presenter, cause_of
from evolver.store.program import Program
from evolver.store.records import Failure
from evolver.task.program.blocks import END, START, split_blocks
from evolver.task.program.task import ProgramTask

_MAX_MODULE_CHARACTERS = 20_000  # of all a task's shared modules together
_MAX_OTHER_PROGRAM_CHARACTERS = 16_000
_MAX_TRACEBACK_CHARACTERS = 700
_MAX_FEEDBACK_CHARACTERS = 2000
_MAX_METRICS = 20
_MAX_NAME_CHARACTERS = 60


def subject_of(task: ProgramTask) -> Subject:
    return Subject(task, "program.j2", _facts(task), Verbatim(), stand_in="pass", fewest_parents=1)


class ProgramPresenter(Presenter):
    def __init__(self, task: ProgramTask) -> None:
        super().__init__(subject_of(task))
        self._task = task
        self._has_blocks = bool(split_blocks(task.start).bodies)

    def listing(self, source: str) -> str:
        """The text that edits apply to. It depends on the source alone, so it can be made again."""
        if not self._has_blocks:  # Markers that a model made up fix nothing, and may not pair up.
            source = source.replace("EVOLVE-BLOCK-", "BLOCK-")
        if self.screen.passes_code(source):
            return source
        bare = without_comments(source)
        return bare if self.screen.passes_code(bare) else ""

    def main(self, program: Program) -> Parent | None:
        source = self.listing(program.source)
        return self._scored(source, program, _MAX_FEEDBACK_CHARACTERS) if source else None

    def other(self, program: Program) -> Parent | None:
        """Its marked code alone, since the rest is in every program."""
        source = self.listing(program.source)
        source = "".join(f"{START}\n{one}{END}\n" for one in split_blocks(source).bodies) or source
        if not 0 < len(source) <= _MAX_OTHER_PROGRAM_CHARACTERS:
            return None
        return self._scored(source, program, _MAX_TRACEBACK_CHARACTERS)

    def setback(self, failure: Failure, *, with_source: bool) -> Setback:
        cause = self.screen.first(quoted_lines(cause_of(failure), _MAX_TRACEBACK_CHARACTERS))
        return Setback(failure.status.value, cause or "| (not shown)")

    def filled(self, parents: list[Parent], wanted: int, rng: np.random.Generator) -> list[Parent]:
        return parents or [Parent(self._task.start.rstrip("\n"))]

    def may_simplify(self, main: Program | None) -> bool:
        return main is not None and main.proposer != SEED

    def candidates(
        self, reply: str, main: Program | None, *, cut_short: bool
    ) -> list[ReplyProgram]:
        edited = (self.listing(main.source) or main.source) if main else self._task.start
        return read_children(reply, edited, cut_short=cut_short)

    def _scored(self, source: str, program: Program, feedback_characters: int) -> Parent:
        score = self._number(-program.loss if self._task.maximise else program.loss)
        if program.validation is None:
            score += " (too weak for the evaluator's later stages)"
        others = [item for item in program.metrics.items() if item[0] != self._task.metric]
        metrics = [
            self.screen.first(f"{one_line(name, _MAX_NAME_CHARACTERS)} = {self._number(value)}")
            for name, value in others[:_MAX_METRICS]
        ]
        feedback = self.screen.first(quoted_lines(program.feedback, feedback_characters))
        shown = ", ".join(filter(None, metrics))
        return Parent(source.rstrip("\n"), program.loss, score, shown, feedback)

    def _number(self, value: float) -> str:
        """A search may reach a value that the task keeps secret. Then fewer digits are shown."""
        return self.screen.first(f"{value:.10g}", f"{value:.4g}")


def _facts(task: ProgramTask) -> dict[str, Any]:
    modules, room = [], _MAX_MODULE_CHARACTERS
    for name, source in sorted(task.shared.items(), key=lambda item: len(item[1])):
        room -= len(source)
        shown = source.strip() if room >= 0 else "# Too long to show."
        modules.append({"name": name, "source": shown, "fence": fence_for(shown)})
    # Without slack in real time, a busy machine ends a program before its CPU time is used.
    has_slack = task.limits.wall_seconds >= 2 * task.limits.cpu_seconds
    return {
        "name": task.name,
        "description": task.description.strip(),
        "metric": task.metric,
        "maximise": task.maximise,
        "packages": list(task.packages),
        "modules": modules,
        "blocks": len(split_blocks(task.start).bodies),
        "whole_files": task.whole_files,
        "limits": limit_facts(task.limits),
        "clock": "time.process_time()" if has_slack else "time.monotonic()",
    }

"""Programs and failures as a prompt shows them. Each piece is capped and audited by itself.

A piece that would leak is left out, so that nothing which a candidate wrote can end a run.
"""

import ast
import re
from collections.abc import Iterator, Sequence
from functools import lru_cache

import structlog

from evolver.audit.leaks import LeakDetector
from evolver.graph.render.renaming import use_task_names
from evolver.graph.render.transcript import transcript
from evolver.llm.prompts.quoting import is_inert, one_line, quoted_lines, without_comments
from evolver.llm.prompts.templates import Parent, Setback
from evolver.llm.prompts.view import View
from evolver.store.program import Program
from evolver.store.records import Failure
from evolver.task.program.blocks import END, START, split_blocks
from evolver.task.program.task import ProgramTask
from evolver.task.step.task import Task
from sandbox.gate import Rejection
from sandbox.verdict import Status

log = structlog.get_logger(__name__)

# A longer parent would crowd the reply out of a small context.
MAX_PARENT_CHARACTERS = 8000
MAX_OTHER_PROGRAM_CHARACTERS = 16_000
MAX_CAUSE_CHARACTERS = 300
MAX_TRACEBACK_CHARACTERS = 700
MAX_FEEDBACK_CHARACTERS = 2000
_MAX_FAILED_SOURCE_CHARACTERS = 1500
_MAX_METRICS = 20
_MAX_NAME_CHARACTERS = 60

# A candidate that fails on held-out data can put that data into its error message.
HELD_OUT = "on validation: "
_HELD_OUT_CAUSE = "it worked on the training data, but not on other data"


class Screen:
    """Says whether a text may go into a prompt."""

    def __init__(self, detector: LeakDetector) -> None:
        self._detector = detector
        self._withheld = 0
        self.passes = lru_cache(maxsize=512)(self._passes)

    def first(self, *texts: str) -> str:
        """The first of these that may be shown, or nothing."""
        return next((text for text in texts if self.passes(text)), "")

    def passes_code(self, source: str, *, searched: bool = True) -> bool:
        return self.passes(f"```python\n{source}\n```", searched)

    def _passes(self, text: str, searched: bool = True) -> bool:
        findings = self._detector.check(text, "part of a prompt", searched=searched)
        self._withheld += bool(findings)
        if findings and self._withheld.bit_count() == 1:
            log.warning("A text would leak, so it is not shown", finding=str(findings[0]))
        return not findings


class StepShower:
    """`normalised` keeps every program in the gate's names, as blind and the paper's prompts do."""

    def __init__(self, task: Task, view: View, screen: Screen, *, normalised: bool) -> None:
        self._problem = task.problem
        self._view = view
        self._screen = screen
        self._normalised = normalised
        self._inputs = [task.problem.inputs[index] for index in view.order]
        self.listing = lru_cache(maxsize=512)(self._listing)

    def main(self, program: Program) -> Parent | None:
        """None for a program that no prompt may show."""
        # A graph is printed without its helpers, whose bodies a blind task keeps to itself.
        source = (
            transcript(program.graph) if program.estimated and program.graph else program.source
        )
        shown = self.listing(source, program.written)
        return Parent(shown, program.loss) if shown else None

    other = main

    def setback(self, failure: Failure, *, with_source: bool) -> Setback:
        cause = self._screen.first(one_line(_cause(failure), MAX_CAUSE_CHARACTERS))
        line = source = ""
        if failure.status is Status.REJECTED and (named := re.match(r"line (\d{1,6}):", cause)):
            lines = failure.source.split("\n")[int(named[1]) - 1 :]
            line = self._screen.first(one_line("".join(lines[:1]), MAX_CAUSE_CHARACTERS))
        elif with_source and failure.status is not Status.REJECTED:
            source = self.listing(failure.source, failure.source)
            source *= len(source) <= _MAX_FAILED_SOURCE_CHARACTERS
        return Setback(failure.status.value, cause or "(not shown)", line=line, source=source)

    def _listing(self, source: str, written: str = "", *, searched: bool = True) -> str:
        try:
            shown = self._view.show(source)
        except Rejection:
            return ""
        forms = [shown] if self._normalised else self._in_task_names(shown, written.strip())
        fitting = (form for form in forms if len(form) <= MAX_PARENT_CHARACTERS)
        return next(
            (one for one in fitting if self._screen.passes_code(one, searched=searched)), ""
        )

    def _in_task_names(self, shown: str, written: str) -> Iterator[str]:
        """The author's own text says more, but only if it has the prototype's arguments."""
        arguments = r"\s*,\s*".join(rf"{name}\s*(?::[^,()]{{1,60}})?" for name in self._inputs)
        if re.search(rf"^def \w+\(\s*{arguments}[\s,]*\)", written, re.M) and is_inert(written):
            yield written
        module = ast.parse(shown)
        use_task_names(module, "f", self._problem, self._inputs)
        yield ast.unparse(module)


class ProgramShower:
    def __init__(self, task: ProgramTask, screen: Screen) -> None:
        self._task = task
        self._screen = screen
        self._has_blocks = bool(split_blocks(task.start).bodies)

    def listing(self, source: str) -> str:
        """The text that edits apply to. It depends on the source alone, so it can be made again."""
        if not self._has_blocks:  # Markers that a model made up fix nothing, and may not pair up.
            source = source.replace("EVOLVE-BLOCK-", "BLOCK-")
        if self._screen.passes_code(source):
            return source
        bare = without_comments(source)
        return bare if self._screen.passes_code(bare) else ""

    def main(self, program: Program) -> Parent | None:
        source = self.listing(program.source)
        return self._scored(source, program, MAX_FEEDBACK_CHARACTERS) if source else None

    def other(self, program: Program) -> Parent | None:
        """Its marked code alone, since the rest is in every program."""
        source = self.listing(program.source)
        source = "".join(f"{START}\n{one}{END}\n" for one in split_blocks(source).bodies) or source
        if not 0 < len(source) <= MAX_OTHER_PROGRAM_CHARACTERS:
            return None
        return self._scored(source, program, MAX_TRACEBACK_CHARACTERS)

    def setback(self, failure: Failure, *, with_source: bool) -> Setback:
        cause = self._screen.first(quoted_lines(_cause(failure), MAX_TRACEBACK_CHARACTERS))
        return Setback(failure.status.value, cause or "| (not shown)")

    def _scored(self, source: str, program: Program, feedback_characters: int) -> Parent:
        score = self._number(-program.loss if self._task.maximise else program.loss)
        if program.validation is None:
            score += " (too weak for the evaluator's later stages)"
        others = [item for item in program.metrics.items() if item[0] != self._task.metric]
        metrics = [
            self._screen.first(f"{one_line(name, _MAX_NAME_CHARACTERS)} = {self._number(value)}")
            for name, value in others[:_MAX_METRICS]
        ]
        feedback = self._screen.first(quoted_lines(program.feedback, feedback_characters))
        shown = ", ".join(filter(None, metrics))
        return Parent(source.rstrip("\n"), program.loss, score, shown, feedback)

    def _number(self, value: float) -> str:
        """A search may reach a value that the task keeps secret. Then fewer digits are shown."""
        return self._screen.first(f"{value:.10g}", f"{value:.4g}")


def distinct_causes(failures: Sequence[Failure]) -> list[tuple[Failure, int]]:
    """The latest failure of each cause, with how many share it, newest first."""
    groups: dict[tuple[Status, str], list[Failure]] = {}
    for failure in reversed(failures):
        cause = re.sub(r"\d[\d.e+-]*", "", _cause(failure))
        groups.setdefault((failure.status, cause), []).append(failure)
    return [(group[0], len(group)) for group in groups.values()]


def _cause(failure: Failure) -> str:
    return _HELD_OUT_CAUSE if failure.detail.startswith(HELD_OUT) else failure.detail

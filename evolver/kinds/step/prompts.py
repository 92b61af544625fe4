"""What a prompt says of a step task. A blind one is told nothing that could leak."""

import ast
import re
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from evolver.core.problem import ANY_LENGTH, Problem, Shape
from evolver.graph.render.names import use_task_names
from evolver.graph.render.transcript import transcript
from evolver.llm.prompts.data_summary import summarise
from evolver.llm.prompts.quoting import (
    is_inert,
    one_line,
)
from evolver.llm.prompts.random_parents import random_program
from evolver.llm.prompts.subject import Solved, Subject, View, limit_facts
from evolver.llm.prompts.templates import Parent, Setback
from evolver.llm.replies.candidates import ReplyProgram, read_candidates
from evolver.scoring.python_scorer import limits_for
from evolver.search.proposers.llm.presenter import Presenter, cause_of
from evolver.settings import Settings
from evolver.store.program import Program
from evolver.store.records import Failure
from evolver.task.step.task import Task
from sandbox.gate import LANGUAGE, Rejection
from sandbox.limits import Limits
from sandbox.verdict import Status

_MAX_PARENT_CHARACTERS = 8000  # A longer one would crowd the reply out of a small context.
_MAX_CAUSE_CHARACTERS = 300
_MAX_FAILED_SOURCE_CHARACTERS = 1500


def subject_of(task: Task, settings: Settings) -> Subject:
    view = _view(task, settings)
    facts = (_blind_facts if task.blind else _described_facts)(task, view)
    return Subject(
        task,
        "blind.j2" if task.blind else "described.j2",
        {"variants": settings.llm.variants, **facts},
        view,
        stand_in=_empty_program(task),
        paper=settings.paper,
        held_out=task.dataset,
        names=_names(task),
        solved=None if task.reference is None else Solved(task, view),
    )


class StepPresenter(Presenter):
    def __init__(self, task: Task, settings: Settings) -> None:
        super().__init__(subject_of(task, settings))
        self._task = task
        self._problem = task.problem
        self._view = _view(task, settings)
        self._inputs = [task.problem.inputs[index] for index in self._view.order]
        self.listing = lru_cache(maxsize=512)(self._listing)

    def main(self, program: Program) -> Parent | None:
        # A graph is printed without its helpers, whose bodies a blind task keeps to itself.
        source = (
            transcript(program.graph) if program.estimated and program.graph else program.source
        )
        shown = self.listing(source, program.written)
        return Parent(shown, program.loss) if shown else None

    def setback(self, failure: Failure, *, with_source: bool) -> Setback:
        cause = self.screen.first(one_line(cause_of(failure), _MAX_CAUSE_CHARACTERS))
        line = source = ""
        if failure.status is Status.REJECTED and (named := re.match(r"line (\d{1,6}):", cause)):
            lines = failure.source.split("\n")[int(named[1]) - 1 :]
            line = self.screen.first(one_line("".join(lines[:1]), _MAX_CAUSE_CHARACTERS))
        elif with_source and failure.status is not Status.REJECTED:
            source = self.listing(failure.source, failure.source)
            source *= len(source) <= _MAX_FAILED_SOURCE_CHARACTERS
        return Setback(failure.status.value, cause or "(not shown)", line=line, source=source)

    def filled(self, parents: list[Parent], wanted: int, rng: np.random.Generator) -> list[Parent]:
        for _ in range((wanted - len(parents)) * self.plain):
            source = random_program(self._problem, rng)
            if source and (shown := self.listing(source, searched=False)):
                parents = [Parent(shown), *parents]
        return parents

    def seeds(self) -> list[Parent]:
        listings = (self.listing(one, one) for one in self._task.seeds.values())
        return [Parent(shown) for shown in listings if shown]

    def about_training(self) -> dict[str, Any]:
        train = self._task.dataset("train")
        limits = limit_facts(limits_for(Limits(), train, self._task.limits, self._task.problem))
        return {
            "data": list(filter(self.screen.passes, summarise(self._problem, train))),
            "limits": limits | {"calls": f"{train.total_steps:,}"},
        }

    def candidates(
        self, reply: str, main: Program | None, *, cut_short: bool
    ) -> list[ReplyProgram]:
        inputs, helpers = len(self._inputs), list(self._view.aliases.values())
        return read_candidates(reply, inputs=inputs, cut_short=cut_short, provided=helpers)

    def _listing(self, source: str, written: str = "", *, searched: bool = True) -> str:
        try:
            shown = self._view.show(source)
        except Rejection:
            return ""
        forms = [shown] if self.plain else self._in_task_names(shown, written.strip())
        fitting = (form for form in forms if len(form) <= _MAX_PARENT_CHARACTERS)
        return next((one for one in fitting if self.screen.passes_code(one, searched=searched)), "")

    def _in_task_names(self, shown: str, written: str) -> Iterator[str]:
        """The author's own text says more, but only if it has the prototype's arguments."""
        arguments = r"\s*,\s*".join(rf"{name}\s*(?::[^,()]{{1,60}})?" for name in self._inputs)
        if re.search(rf"^def \w+\(\s*{arguments}[\s,]*\)", written, re.M) and is_inert(written):
            yield written
        module = ast.parse(shown)
        use_task_names(module, "f", self._problem, self._inputs)
        yield ast.unparse(module)


def _view(task: Task, settings: Settings) -> View:
    shuffle_seed = settings.seed if settings.llm.shuffle_arguments else None
    return View.of(task.problem, blind=task.blind, shuffle_seed=shuffle_seed)


def _names(task: Task) -> list[str]:
    problem = task.problem
    programs = [task.reference or "", *(baseline.source for baseline in task.baselines.values())]
    functions = re.findall(r"^def (\w+)", "\n".join(programs), re.MULTILINE)
    helpers = [helper.name for helper in problem.helpers]
    return [task.name, *problem.shapes, *helpers, *task.baselines, *functions]


def _empty_program(task: Task) -> str:
    parameters = ", ".join(f"a{number}" for number in range(len(task.problem.inputs)))
    return f"def f({parameters}):\n    return {', '.join('0' * len(task.problem.outputs))}\n"


def _blind_facts(task: Task, view: View) -> dict[str, Any]:
    problem = task.problem
    inputs, outputs = _numbered("i", len(problem.inputs)), _numbered("o", len(problem.outputs))
    calls = [
        f"{view.aliases[helper.name]}({', '.join('_' * len(helper.inputs))})"
        for helper in problem.helpers
    ]
    return {"prototype": _prototype(inputs, outputs), "helpers": calls}


def _described_facts(task: Task, view: View) -> dict[str, Any]:
    problem = task.problem
    inputs = [problem.inputs[index] for index in view.order]
    arguments = [
        {"name": name, "shape": _in_words(problem.shapes[name]), "role": _origin(problem, name)}
        for name in inputs
    ]
    results = [
        {"name": name, "shape": _in_words(shape), "role": _use(problem, name)}
        for name, shape in zip(problem.outputs, problem.output_shapes, strict=True)
    ]
    return {
        "prototype": _prototype(inputs, problem.outputs),
        "name": task.name,
        "description": task.description,
        "arguments": arguments,
        "results": results,
        "helper_sources": [helper.source.strip() for helper in problem.helpers],
        "language": LANGUAGE,
    }


def _origin(problem: Problem, name: str) -> str:
    return "kept from the step before" if name in problem.state else ""


def _use(problem: Problem, name: str) -> str:
    if problem.after and name in problem.after.outputs:
        return ""
    uses = [f"scored by {problem.metric.words}"] * (name == problem.scored)
    return " and ".join(uses + ["kept for the next step"] * (name in problem.state))


def _numbered(letter: str, count: int) -> list[str]:
    return [f"{letter}{number + 1}" for number in range(count)]


def _prototype(inputs: Sequence[str], outputs: Sequence[str]) -> str:
    return f"def f({', '.join(inputs)}):\n    ...\n    return {', '.join(outputs)}"


def _in_words(shape: Shape | None) -> str:
    if shape is None:
        return "not used, so it may be None"
    if ANY_LENGTH in shape:
        return "a vector whose length varies"
    return f"an array of shape {shape}" if shape else "a number"

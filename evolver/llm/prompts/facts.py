"""What each template is told about its task. A blind one is told nothing that could leak."""

from collections.abc import Sequence
from typing import Any

from evolver.core.problem import ANY_LENGTH, Problem, Shape
from evolver.llm.prompts.quoting import fence_for
from evolver.llm.prompts.view import View
from evolver.task.program.blocks import split_blocks
from evolver.task.program.task import ProgramTask
from evolver.task.step.task import Task
from sandbox.gate import LANGUAGE
from sandbox.limits import Limits

_MAX_MODULE_CHARACTERS = 20_000  # of all a task's shared modules together
_METRICS = {"squared": "squared error", "absolute": "absolute error", "huber": "Huber's loss"}


def blind_facts(task: Task, view: View) -> dict[str, Any]:
    problem = task.problem
    inputs, outputs = _numbered("i", len(problem.inputs)), _numbered("o", len(problem.outputs))
    calls = [
        f"{view.aliases[helper.name]}({', '.join('_' * len(helper.inputs))})"
        for helper in problem.helpers
    ]
    return {"prototype": _prototype(inputs, outputs), "helpers": calls}


def described_facts(task: Task, view: View) -> dict[str, Any]:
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


def program_facts(task: ProgramTask) -> dict[str, Any]:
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


def limit_facts(limits: Limits) -> dict[str, str]:
    return {
        name: f"{round(value) if value >= 10 else round(value, 2):,g}"
        for name, value in vars(limits).items()
    }


def _origin(problem: Problem, name: str) -> str:
    return "kept from the step before" if name in problem.state else ""


def _use(problem: Problem, name: str) -> str:
    if problem.after and name in problem.after.outputs:
        return ""
    uses = [f"scored by {_METRICS.get(problem.metric, problem.metric)}"] * (name == problem.scored)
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

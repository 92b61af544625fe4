"""Prompts from templates. A blind template is never handed anything that could leak."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jinja2
from jinja2.sandbox import SandboxedEnvironment

from evolver.confined.data.problem import ANY_LENGTH, Shape
from evolver.errors import InputError
from evolver.llm.view import View
from evolver.resources import data_folder
from evolver.settings.llm import LlmSettings
from evolver.task.loading import Task
from evolver.text import read_text

MAX_TEMPLATE_BYTES = 100_000
TEMPLATES = ("blind.j2", "described.j2", "rules.j2")


@dataclass(frozen=True)
class Parent:
    """`source` is what `View.show` gave. Only a described prompt may show the training `loss`."""

    source: str
    loss: float | None = None


class Prompter:
    """Reads each template once, so that editing one does not change a run that is under way."""

    def __init__(self, task: Task, settings: LlmSettings, seed: int) -> None:
        shuffle_seed = seed if settings.shuffle_arguments else None
        self.view = View.of(task.problem, blind=task.blind, shuffle_seed=shuffle_seed)
        self.template = "blind.j2" if task.blind else "described.j2"
        self._blind = task.blind
        self._folders = [*_override_folder(settings.templates), data_folder("prompts")]
        self._environment = SandboxedEnvironment(
            loader=jinja2.FunctionLoader(self._read),
            undefined=jinja2.StrictUndefined,
            trim_blocks=True,
            lstrip_blocks=True,
        )
        facts = _blind_facts if task.blind else _described_facts
        self._facts = {"variants": settings.variants, **facts(task, self.view)}

    def render(self, parents: Sequence[Parent] = ()) -> str:
        """The prompt that shows these parents, which are given worst first."""
        shown = [{"source": one.source} if self._blind else vars(one) for one in parents]
        try:
            template = self._environment.get_template(self.template)
            return template.render(parents=shown, **self._facts).strip()
        except jinja2.TemplateSyntaxError as error:
            problem = f"{error.name}, line {error.lineno}: {error.message}"
        except jinja2.UndefinedError as error:
            problem = f"{self.template}: {error}. It is given parents, {', '.join(self._facts)}"
        except jinja2.TemplateNotFound as error:
            problem = f"{self.template}: there is no template {error.name!r} to include"
        except (jinja2.TemplateError, ArithmeticError, RecursionError, TypeError, ValueError) as e:
            problem = f"{self.template}: {e}"
        raise InputError(f"Cannot use the template {problem.rstrip('.')}.")

    def _read(self, name: str) -> str | None:
        paths = (folder / name for folder in self._folders)
        path = next((path for path in paths if path.is_file()), None)
        return read_text(path, limit=MAX_TEMPLATE_BYTES) if path else None


def _override_folder(setting: str | None) -> list[Path]:
    if setting is None:
        return []
    folder = Path(setting).expanduser()
    if not any((folder / name).is_file() for name in TEMPLATES):
        raise InputError(f"llm.templates: {folder} is not a folder with {' or '.join(TEMPLATES)}.")
    return [folder]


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
    results = zip(problem.outputs, problem.output_shapes, strict=True)
    return {
        "prototype": _prototype(inputs, problem.outputs),
        "name": task.name,
        "description": task.description,
        "arguments": [{"name": name, "shape": _in_words(problem.shapes[name])} for name in inputs],
        "results": [{"name": name, "shape": _in_words(shape)} for name, shape in results],
        "helper_sources": [helper.source.strip() for helper in problem.helpers],
    }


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

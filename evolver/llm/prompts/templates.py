"""Prompts from templates. A blind template is never handed anything that could leak."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, get_args

import jinja2
from jinja2.sandbox import SandboxedEnvironment

from evolver.errors import InputError
from evolver.llm.prompts.quoting import fence_for
from evolver.llm.prompts.subject import Subject
from evolver.resources import data_folder
from evolver.settings.llm import LlmSettings
from evolver.text import read_text

MAX_TEMPLATE_BYTES = 100_000
TEMPLATES = tuple(
    f"{name}.j2" for name in ("blind", "described", "rules", "program", "system", "angle", "repeat")
)

Request = Literal["edit", "rewrite", "combine", "simplify"]
REQUESTS: tuple[Request, ...] = get_args(Request)
ANGLES = 6  # the questions in angle.j2, and none


@dataclass(frozen=True)
class Parent:
    """A program as a prompt shows it. A blind prompt gets the `source` alone.

    The three texts are for program tasks, and are ready to be shown. `size` is for system tasks.
    """

    source: str
    loss: float | None = None
    score: str = ""
    metrics: str = ""
    feedback: str = ""
    size: int = 0


@dataclass(frozen=True)
class Setback:
    """A cause of recent failures. `line` is the one that it names, and `source` the program."""

    verdict: str
    cause: str
    count: int = 1
    line: str = ""
    source: str = ""


@dataclass(frozen=True)
class Brief:
    """All that a prompt holds besides its task and parents. A blind one gets the first two."""

    request: Request = "combine"
    inspiration: Parent | None = None
    angle: int = 0
    failures: Sequence[Setback] = ()
    data: Sequence[str] = ()
    limits: Mapping[str, str] = field(default_factory=dict)


class Prompter:
    """Reads each template once, so that editing one does not change a run that is under way.

    The paper's templates use nothing of a brief.
    """

    def __init__(self, subject: Subject, settings: LlmSettings) -> None:
        self._subject = subject
        self._blind = subject.task.blind
        self._most_parents = settings.parents
        built_in = data_folder("prompts")
        self._folders = _override_folder(settings.templates) + [built_in / "paper"] * subject.paper
        self._folders.append(built_in)
        self._environment = SandboxedEnvironment(
            loader=jinja2.FunctionLoader(self._read),
            undefined=jinja2.StrictUndefined,
            trim_blocks=True,
            lstrip_blocks=True,
        )

    def render(self, parents: Sequence[Parent] = (), brief: Brief | None = None) -> str:
        """The prompt that shows these parents, which are given worst first."""
        brief = brief or Brief()
        variables = {"parents": list(map(self._shown, parents)), **self._subject.facts}
        variables["request"] = brief.request
        variables["inspiration"] = brief.inspiration and self._shown(brief.inspiration)
        if not self._blind:
            variables = vars(brief) | variables
        return self._rendered(self._subject.template, variables)

    def set_apart(self, prompt: str, number: int) -> str:
        """`prompt` with a last line that only the run's prompt `number` has."""
        # Grouped digits, because a blind prompt may hold no long number.
        return f"{prompt}\n\n{self._rendered('repeat.j2', {'number': f'{number + 1:,}'})}"

    def examples(self, stand_in: Parent) -> Iterator[tuple[str, str, int]]:
        """Every wording that the templates have: its name, the prompt, and its count of parents."""
        template = self._subject.template
        for count in range(self._subject.fewest_parents, self._most_parents + 1):
            where = f"{template} with {count} parent{'s' * (count != 1)}"
            yield where, self.render([stand_in] * count), count
        if self._subject.paper:
            return
        for angle in range(ANGLES):
            request, failures = REQUESTS[angle % len(REQUESTS)], [Setback("error", "...")]
            prompt = self.render([stand_in], Brief(request, stand_in, angle, failures))
            yield f"{template}, {request}, angle {angle}", self.set_apart(prompt, angle), 1

    def _shown(self, parent: Parent) -> dict[str, Any]:
        if self._blind:
            return {"source": parent.source}
        return vars(parent) | {"fence": fence_for(parent.source)}

    def _rendered(self, name: str, variables: Mapping[str, Any]) -> str:
        try:
            return self._environment.get_template(name).render(variables).strip()
        except jinja2.TemplateSyntaxError as error:
            problem = f"{error.name}, line {error.lineno}: {error.message}"
        except jinja2.UndefinedError as error:
            problem = f"{name}: {error}. It is given {', '.join(variables)}"
        except jinja2.TemplateNotFound as error:
            problem = f"{name}: there is no template {error.name!r} to include"
        except (jinja2.TemplateError, ArithmeticError, RecursionError, TypeError, ValueError) as e:
            problem = f"{name}: {e}"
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

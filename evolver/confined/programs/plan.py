"""How a program is evaluated. The host writes this, and the sandbox follows it."""

from dataclasses import dataclass
from typing import Literal

# What the evaluator is given: the loaded program, the path of its file, or a command line.
Convention = Literal["module", "path", "script"]
# In place of a metric's name: OpenEvolve's score where an evaluator gives no `combined_score`.
MEAN = "the mean of the metrics"


@dataclass(frozen=True)
class EvaluatorStage:
    """A function of the evaluator. A program goes on if its metric reaches `threshold`."""

    function: str
    threshold: float | None = None


@dataclass(frozen=True)
class Plan:
    """`files` are the evaluator's, by their place in the task's folder.

    Of those, the program gets only `shared`: the modules that the starting program imports.
    Both sides may import `packages`, and the preloads are imported once for all programs.
    `methods` are those that the starting program's classes define.
    """

    files: dict[str, bytes]
    evaluator: str
    convention: Convention
    stages: tuple[EvaluatorStage, ...]
    metric: str
    maximise: bool = True
    features: tuple[str, ...] = ()
    shared: tuple[str, ...] = ()
    methods: tuple[str, ...] = ()
    packages: tuple[str, ...] = ()
    preload: tuple[str, ...] = ()
    evaluator_packages: tuple[str, ...] = ()
    evaluator_preload: tuple[str, ...] = ()

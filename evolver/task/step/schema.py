"""The keys of `task.toml`."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from evolver.core.metrics import METRICS
from evolver.data.spec import CsvSpec
from evolver.toml_types import Amount, Count, Name, Names, Seconds, Size, Table

VERSION = 3
OLDEST_VERSION = 1
MENDING_VERSION = 3  # Before it, a task's own log is taken literally.
MAX_STEPS = 5_000_000
MAX_TRAJECTORIES = 100_000

DEFAULT_OPERATIONS = (
    *("assign", "add", "subtract", "matmul", "inverse", "transpose", "constant", "scale"),
    *("multiply", "divide", "abs", "minimum", "maximum"),
)


def check_task_name(name: str) -> str:
    if not re.fullmatch(r"\w[\w.-]{0,63}", name):
        advice = "Use up to 64 letters, digits, hyphens, dots and underscores."
        raise ValueError(f"{name!r} cannot be a task's name. {advice}")
    return name


# Sizes are checked once the generator's parameters, which they may name, are known.
Sizes = list[Any]


class SplitSpec(Table):
    first_seed: Annotated[int, Field(ge=0)]
    trajectories: Annotated[int, Field(gt=0, le=MAX_TRAJECTORIES)]
    steps: Count

    @property
    def seeds(self) -> range:
        return range(self.first_seed, self.first_seed + self.trajectories)

    @model_validator(mode="after")
    def _within_limit(self) -> Self:
        if self.trajectories * self.steps > MAX_STEPS:
            raise ValueError(f"a split may have at most {MAX_STEPS:,} steps in all")
        return self


class GeneratorSpec(Table):
    file: str
    parameters: dict[str, Any] = {}
    reader: str | None = None
    train: SplitSpec
    validation: SplitSpec
    test: SplitSpec
    paper: SplitSpec | None = None


class HelperSpec(Table):
    file: str
    inputs: Annotated[list[Sizes], Field(min_length=1)]
    output: Sizes


class BaselineSpec(Table):
    file: str
    inputs: Names | None = None
    outputs: Names | None = None


class LimitsSpec(Table):
    cpu_seconds: Seconds | None = None
    wall_seconds: Seconds | None = None
    memory_mb: Amount | None = None
    output_kb: Amount | None = None


class TaskSpec(Table):
    version: int
    name: Annotated[str, AfterValidator(check_task_name)]
    extends: str | None = None
    description: str = ""
    blind: bool = False
    forbidden_terms: list[str] = []

    system: str | None = None
    inputs: Names
    outputs: Names
    shapes: dict[Name, Sizes]
    state: dict[Name, Any] = {}
    constants: dict[Name, Any] = {}
    scored: Name | None = None
    metric: Literal[*METRICS] = "squared"  # type: ignore[valid-type]
    huber_threshold: Size | None = None
    error_units: list[Size] = []
    covariance: Name | None = None
    innovations: Name | None = None
    units: dict[Name, Size] = {}
    origins: dict[Name, Any] = {}
    before: str | None = None
    after: str | None = None
    referee: str | None = None
    compiled_referee: str | None = None

    operations: Annotated[list[str], Field(min_length=1)] = list(DEFAULT_OPERATIONS)
    paper_operations: Annotated[list[str], Field(min_length=1)] | None = None
    target_size: Count | None = None
    helpers: dict[Name, HelperSpec] = {}
    seeds: dict[str, str] = {}
    baselines: dict[str, BaselineSpec] = {}
    reference: str | None = None
    limits: LimitsSpec = LimitsSpec()

    generator: GeneratorSpec | None = None
    csv: CsvSpec | None = None

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if (self.generator is None) == (self.csv is None):
            raise ValueError("a task needs one source of data: a [generator] or a [csv] table")
        if (self.scored is None) == (self.referee is None):
            raise ValueError("a task needs one way to be judged: either 'scored' or 'referee'")
        if METRICS[self.metric].has_threshold != (self.huber_threshold is not None):
            raise ValueError("metric = \"huber\" and 'huber_threshold' need each other")
        return self

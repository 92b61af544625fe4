"""The keys of `task.toml`."""

import keyword
import re
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    ValidationError,
    ValidatorFunctionWrapHandler,
    WrapValidator,
    model_validator,
)

from evolver.core.problem import Metric
from sandbox.limits import LARGEST_LIMIT

VERSION = 3
OLDEST_VERSION = 1
MENDING_VERSION = 3  # Before it, a task's own log is taken literally.
MAX_STEPS = 5_000_000
MAX_TRAJECTORIES = 100_000

DEFAULT_OPERATIONS = (
    *("assign", "add", "subtract", "matmul", "inverse", "transpose", "constant", "scale"),
    *("multiply", "divide", "abs", "minimum", "maximum"),
)
OPERATION_NAMES = (
    *DEFAULT_OPERATIONS,
    *("negative", "outer", "index", "concatenate", "sum", "diag", "identity", "less", "select"),
    *("tanh", "sin", "cos", "exp", "log", "sqrt"),
)
# The graph's name for each of these. A helper of the same name takes its place.
REPLACEABLE = {
    **{name: f"vector.{name}" for name in ("cross", "norm", "unit", "rotate")},
    **{name: f"math.{name}" for name in ("power", "arcsin", "arctan")},
}
RESERVED_NAMES = ("np", "truth", "scale", "identity")


def check_task_name(name: str) -> str:
    if not re.fullmatch(r"\w[\w.-]{0,63}", name):
        advice = "Use up to 64 letters, digits, hyphens, dots and underscores."
        raise ValueError(f"{name!r} cannot be a task's name. {advice}")
    return name


def _check_name(name: str) -> str:
    if not (name.isascii() and name.isidentifier()) or name.startswith("_"):
        raise ValueError(f"{name!r} must be a letter followed by letters, digits or underscores")
    if keyword.iskeyword(name) or name in RESERVED_NAMES:
        raise ValueError(f"{name!r} is a reserved word. Choose another name")
    return name


def _either(forms: str) -> WrapValidator:
    """One message for a key that takes two forms, where pydantic would give one for each."""

    def check(value: object, validate: ValidatorFunctionWrapHandler) -> object:
        try:
            return validate(value)
        except ValidationError:
            raise ValueError(f"this must be {forms}, not {value!r:.60}") from None

    return WrapValidator(check)


Name = Annotated[str, AfterValidator(_check_name)]
Names = Annotated[list[Name], Field(min_length=1)]
Columns = Annotated[list[str], Field(min_length=1)]
Count = Annotated[int, Field(gt=0)]
Seconds = Annotated[float, Field(gt=0, le=LARGEST_LIMIT)]
Amount = Annotated[int, Field(gt=0, le=LARGEST_LIMIT)]
DateOrder = Literal["day-first", "month-first"]
TimeFormat = Literal["number", "hhmmss", "yyyymm", "yyyymmddhhmm"]
ClockRule = Literal["continue", "sort"]
Finite = Annotated[float, Field(allow_inf_nan=False)]
Size = Annotated[float, Field(gt=0, allow_inf_nan=False)]
Share = Annotated[float, Field(gt=0, lt=1)]
# Sizes are checked once the generator's parameters, which they may name, are known.
Sizes = list[Any]


class Table(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", strict=True)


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


class CsvSpec(Table):
    file: Annotated[str | Columns, _either("a file's name, or a list of names")]
    columns: Annotated[dict[Name, Columns], Field(min_length=1)]
    truth: Columns | None = None
    group: str | None = None
    time: str | None = None
    dates: DateOrder | None = None
    time_format: TimeFormat | None = None
    clock: ClockRule | None = None
    missing: dict[str, list[Finite]] = {}
    skip_lines: Annotated[
        list[Count] | dict[str, list[Count]],
        _either("a list of line numbers from 1, or a table with such a list for each file"),
    ] = []
    window: Amount | None = None
    decimal: Literal[".", ","] | None = None
    validation: Share = 0.2
    test: Share = 0.2

    @property
    def files(self) -> list[str]:
        return [self.file] if isinstance(self.file, str) else self.file

    @property
    def measured(self) -> list[str]:
        """The columns of the fields and the truth."""
        return [name for names in (*self.columns.values(), self.truth or []) for name in names]

    def skipped_in(self, file: str) -> list[int]:
        lines = self.skip_lines
        return lines if isinstance(lines, list) else lines.get(file, [])

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if isinstance(self.skip_lines, dict):
            for file in self.skip_lines.keys() - self.files:
                raise ValueError(f"'skip_lines' names {file!r}, which is not under 'file'")
        elif self.skip_lines and len(self.files) > 1:
            example = f'{{ "{self.files[0]}" = {self.skip_lines} }}'
            raise ValueError(f"with several files, 'skip_lines' must say which, as in {example}")
        for column in self.missing.keys() - self.measured:
            raise ValueError(f"'missing' names {column!r}, which is not a column of the task")
        if self.validation + self.test >= 1:
            raise ValueError("the validation and test shares leave nothing to train on")
        return self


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

    inputs: Names
    outputs: Names
    shapes: dict[Name, Sizes]
    state: dict[Name, Any] = {}
    constants: dict[Name, Any] = {}
    scored: Name | None = None
    metric: Metric = "squared"
    huber_threshold: Size | None = None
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
        if (self.metric == "huber") != (self.huber_threshold is not None):
            raise ValueError("metric = \"huber\" and 'huber_threshold' need each other")
        return self

"""A program task in evolver's own format: a `task.toml` with [program] and [evaluator]."""

from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from evolver.confined.programs.plan import EvaluatorStage, Plan
from evolver.errors import suggest
from evolver.task.program import planning
from evolver.task.program.contents import read_contents
from evolver.task.program.imports import imports_of, installed
from evolver.task.program.layouts import MANIFEST
from evolver.task.program.task import ProgramTask
from evolver.task.step.schema import check_task_name
from evolver.toml_file import Keys, TomlFile
from evolver.toml_types import Amount, Seconds, Table
from sandbox.limits import LARGEST_LIMIT, Limits

_WALL_SECONDS_A_CPU_SECOND = 4


class ProgramSpec(Table):
    file: str
    packages: list[str] = Field(default_factory=list)
    reads: list[str] = Field(default_factory=list)


class StageSpec(Table):
    function: str
    threshold: Annotated[float, Field(allow_inf_nan=False)]


class EvaluatorSpec(Table):
    file: str
    maximise: str | None = None
    minimise: str | None = None
    features: list[str] = Field(default_factory=list)
    stages: list[StageSpec] = Field(default_factory=list)
    held_out: str | None = None

    @model_validator(mode="after")
    def _has_one_aim(self) -> Self:
        if (self.maximise is None) == (self.minimise is None):
            raise ValueError("name one metric, as either 'maximise' or 'minimise'")
        return self


class ProgramLimitsSpec(Table):
    cpu_seconds: Seconds = 30.0
    wall_seconds: Seconds | None = None
    memory_mb: Amount = planning.DEFAULT_MEMORY_MB


class ProgramTaskSpec(Table):
    version: Literal[2, 3]
    name: Annotated[str, AfterValidator(check_task_name)]
    description: str = ""
    forbidden_terms: list[str] = Field(default_factory=list)
    program: ProgramSpec
    evaluator: EvaluatorSpec
    limits: ProgramLimitsSpec = ProgramLimitsSpec()


def load_native(folder: Path) -> ProgramTask:
    manifest = TomlFile(folder / MANIFEST)
    spec = manifest.validate(ProgramTaskSpec)
    contents = read_contents(folder)

    def file(keys: Keys, name: str) -> str:
        name = PurePosixPath(name.replace("\\", "/")).as_posix()
        if name not in contents:
            message = f"there is no file {name!r} in the task's folder."
            raise manifest.error(keys, f"{message} {suggest(name, contents)}")
        return name

    evaluator, program = spec.evaluator, file(["program", "file"], spec.program.file)
    scoring = file(["evaluator", "file"], evaluator.file)
    testing = evaluator.held_out and file(["evaluator", "held_out"], evaluator.held_out)
    data = [file(["program", "reads"], name) for name in spec.program.reads]
    imports = imports_of(folder, program, contents)
    if secret := {scoring, testing} & {*data, *imports.files}:
        raise manifest.error(["program"], f"no program may read the evaluator {secret.pop()!r}.")
    for package in spec.program.packages:
        if not package.isidentifier():
            message = f"{package!r} is not a package's name as it is imported, such as 'sklearn'."
            raise manifest.error(["program", "packages"], message)
    packages = tuple(dict.fromkeys(["numpy", *spec.program.packages]))
    stages = [EvaluatorStage(stage.function, stage.threshold) for stage in evaluator.stages]
    plan = Plan(
        files=contents,
        evaluator=scoring,
        convention="module",
        stages=(*stages, EvaluatorStage("evaluate")),
        metric=evaluator.maximise or evaluator.minimise or "",
        maximise=evaluator.minimise is None,
        features=tuple(evaluator.features),
        packages=packages,
    )
    held_out = None
    if testing:
        held_out = replace(plan, evaluator=testing, stages=(EvaluatorStage("evaluate"),))
        held_out = planning.completed(folder, held_out, program, data)
        plan = replace(plan, files=_without(contents, testing, keep={scoring, program, *data}))
    limits = spec.limits
    wall = min(_WALL_SECONDS_A_CPU_SECOND * limits.cpu_seconds, LARGEST_LIMIT)
    return ProgramTask(
        name=spec.name,
        folder=folder,
        description=spec.description.strip(),
        start=planning.read_start(folder / program),
        packages=(*packages, *installed(imports.packages - {*packages})),
        limits=Limits(limits.cpu_seconds, limits.wall_seconds or wall, limits.memory_mb),
        plan=planning.completed(folder, plan, program, data),
        contents=contents,
        held_out=held_out,
        forbidden_terms=tuple(spec.forbidden_terms),
        settings=planning.DEFAULT_SETTINGS,
    )


def _without(contents: dict[str, bytes], held_out: str, keep: set[str]) -> dict[str, bytes]:
    """The search never gets the held-out evaluator, nor the subfolder that it has to itself."""
    folder = f"{PurePosixPath(held_out).parent}/"
    has_folder = not any(name.startswith(folder) for name in keep)
    return {
        name: content
        for name, content in contents.items()
        if name in keep or not (name == held_out or (has_folder and name.startswith(folder)))
    }

"""What every layout of folder has in common: a starting program, and an evaluator to plan for."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

from evolver.confined.programs.plan import Plan
from evolver.errors import InputError
from evolver.task.code import MAX_CODE_BYTES
from evolver.task.program.blocks import MarkerError, split_blocks
from evolver.task.program.imports import function_names, imports_of, installed, method_names, parse
from evolver.text import read_text

DEFAULT_MEMORY_MB = 1024
# A whole program is a long reply. And a few dozen prompts go further on few islands than on many.
DEFAULT_SETTINGS: dict[str, Any] = {
    "llm": {"max_tokens": 16_000},
    "islands": {"count": 2},
}
# Programs gain these imports all the time, and each would cost them half a second.
_OFTEN_IMPORTED = {
    "scipy": (
        *("interpolate", "linalg", "ndimage", "optimize", "signal", "sparse", "spatial"),
        *("special", "stats"),
    )
}


def read_start(path: Path) -> str:
    source = read_text(path, limit=MAX_CODE_BYTES)
    try:
        split_blocks(source)
    except MarkerError as error:
        raise InputError(f"{path}: {error}.") from None
    return source


def completed(folder: Path, plan: Plan, program: str, data: Iterable[str] = ()) -> Plan:
    """`plan` with what the starting `program` and the evaluator import. `data` is shared."""
    contents = plan.files
    defined = function_names(parse(folder, plan.evaluator, contents))
    for stage in plan.stages if plan.convention != "script" and "*" not in defined else ():
        if stage.function not in defined:
            raise InputError(
                f"{folder / plan.evaluator} must define a function called {stage.function!r}."
            )
    of_program = imports_of(folder, program, contents)
    of_evaluator = imports_of(folder, plan.evaluator, contents)
    if plan.evaluator in of_program.files:
        raise InputError(
            f"{folder / program} imports {plan.evaluator}, which no program may read. "
            "Move what both need into a third file."
        )
    packages = {*plan.packages, *installed(of_program.packages)}
    trees = (parse(folder, name, contents) for name in (program, *of_program.files))
    usual = [f"{one}.{part}" for one in packages for part in _OFTEN_IMPORTED.get(one, ())]
    return replace(
        plan,
        shared=tuple(sorted({*of_program.files, *data})),
        packages=tuple(sorted(packages)),
        preload=tuple(sorted({*usual, *of_program.eager})),
        methods=tuple(sorted({name for tree in trees for name in method_names(tree)})),
        evaluator_packages=tuple(installed(of_evaluator.packages - packages)),
        evaluator_preload=tuple(sorted(of_evaluator.eager)),
    )

"""From a task's keys to its `Problem`, with every name and shape checked on the way."""

import ast
import math
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from evolver.core.metrics import METRICS
from evolver.core.operations import OPERATIONS, PRIMITIVES, plain_name
from evolver.core.problem import ANY_LENGTH, Array, Helper, Problem, Shape, Stage
from evolver.errors import suggest
from evolver.task.folder import TaskFolder
from evolver.toml_file import Keys

MAX_SIZE = 1000


def build_problem(folder: TaskFolder) -> Problem:
    spec = folder.spec
    shapes = {name: _shape(folder, ["shapes", name], sizes) for name, sizes in spec.shapes.items()}
    for table in ("state", "constants", "units", "origins"):
        for name in getattr(spec, table):
            require_known(folder, [table, name], [name], shapes)
    if spec.referee:
        shown = ("covariance", "innovations")
        for key in ("state", "metric", "before", "after", "csv", "units", "origins", *shown):
            if key in spec.model_fields_set:
                raise folder.error(
                    [key], f"{key!r} has no meaning where a 'referee' runs the task."
                )
    elif spec.compiled_referee:
        raise folder.error(["compiled_referee"], "a 'compiled_referee' needs a 'referee' too.")
    for key in ("units", "origins"):
        if getattr(spec, key) and (spec.before or spec.after):
            raise folder.error([key], f"[{key}] cannot go with 'before' or 'after' code.")
    for key in ("scored", "covariance", "innovations"):
        if name := getattr(spec, key):
            require_known(folder, [key], [name], shapes)
    _check_shown(folder, shapes)
    periods = spec.csv.periods(spec.csv.estimated) if spec.csv else ()
    problem = Problem(
        shapes=shapes,
        inputs=(),
        outputs=(),
        state={name: _start(folder, name, shapes) for name in spec.state},
        scored=spec.scored or "",
        metric=METRICS[spec.metric](spec.huber_threshold or 1.0),
        periods=periods if np.isfinite(periods).any() else (),
        error_units=tuple(spec.error_units),
        covariance=spec.covariance or "",
        innovations=spec.innovations or "",
        units=spec.units,
        origins={name: _origin(folder, name, shapes) for name in spec.origins},
        before=_stage(folder, "before", spec.before, shapes),
        after=_stage(folder, "after", spec.after, shapes),
        helpers=tuple(_helper(folder, name) for name in spec.helpers),
        operations=operations(folder, "operations", spec.operations),
        referee=_referee(folder, "referee", spec.referee),
        compiled_referee=_referee(folder, "compiled_referee", spec.compiled_referee),
    )
    return with_signature(folder, [], problem, spec.inputs, spec.outputs)


def with_signature(
    folder: TaskFolder, table: Keys, problem: Problem, inputs: Sequence[str], outputs: Sequence[str]
) -> Problem:
    for key, names in (("inputs", inputs), ("outputs", outputs)):
        require_known(folder, [*table, key], names, problem.shapes)
        for name in names:
            if names.count(name) > 1:
                raise folder.error([*table, key], f"{name!r} is listed twice.")
    problem = replace(problem, inputs=tuple(inputs), outputs=tuple(outputs))
    if problem.referee:
        return problem
    assigned = {name for _, names in _passes(problem) for name in names}
    if problem.scored not in assigned or not any(problem.checked_outputs):
        message = f"no output leads to {problem.scored!r}, the variable that is scored."
        raise folder.error([*table, "outputs"], message)
    for key in ("covariance", "innovations"):
        if not table and (name := getattr(problem, key)) and name not in assigned:
            raise folder.error([key], f"no output leads to {name!r}.")
    # A baseline with a signature of its own may do without them.
    shown = [name * (name in assigned) for name in (problem.covariance, problem.innovations)]
    problem = replace(problem, covariance=shown[0], innovations=shown[1])
    for name in data_fields(problem):
        if name in assigned:
            message = f"{name!r} is both data and a result. To feed it back, list it under [state]."
            raise folder.error([*table, "inputs"], message)
    return problem


def data_fields(problem: Problem) -> list[str]:
    """The variables that a step reads before anything has set them: the data must hold these."""
    known, needed = set(problem.state), []
    for reads, assigns in _passes(problem):
        needed += [name for name in reads if name not in known]
        known.update(reads, assigns)
    return needed


def first_value_starts(folder: TaskFolder) -> dict[str, str]:
    """The state variables that start from the first value of a data field, with that field."""
    starts = folder.spec.state.items()
    return {name: start for name, start in starts if isinstance(start, str) and start != "identity"}


def operations(folder: TaskFolder, key: str, names: Sequence[str]) -> tuple[str, ...]:
    """The graph's names for them. A helper takes the place of an operation of the same name."""
    valid = {plain_name(op): op for op in PRIMITIVES} | {name: name for name in folder.spec.helpers}
    for name in names:
        if name not in valid and name in map(plain_name, OPERATIONS):
            advice = "Use it in a helper or a seed, and leave it out here."
            raise folder.error([key], f"the search cannot draw {name!r} by itself. {advice}")
        if name not in valid:
            raise folder.error([key], f"there is no operation {name!r}. {suggest(name, valid)}")
    return tuple(valid[name] for name in dict.fromkeys(names))


def program_source(folder: TaskFolder, keys: Keys, name: str) -> str:
    """A candidate file's text. The generator's file stands for the reference that it writes."""
    code, generator = folder.code(keys, name), folder.spec.generator
    if generator is None or name != generator.file:
        return code.source
    write = code.load("reference")
    with code.blamed():
        source = write(**generator.parameters)
    if not isinstance(source, str):
        raise folder.error(keys, f"reference() in {name} must return a program's source as text.")
    return source


def require_known(
    folder: TaskFolder, keys: Keys, names: Iterable[str], shapes: Collection[str]
) -> None:
    for name in names:
        if name not in shapes:
            raise folder.error(keys, f"{name!r} is not under [shapes]. {suggest(name, shapes)}")


def literal_array(folder: TaskFolder, keys: Keys, value: Any, shape: Shape) -> Array:
    """An array from TOML: nested lists, one number for every element, or "identity"."""
    if value == "identity" and len(shape) == 2:
        return np.eye(shape[0], shape[1])
    try:
        array = np.array(value)
    except ValueError:
        array = np.array(None)
    fits = array.shape in (shape, ()) and ANY_LENGTH not in shape
    if array.dtype.kind not in "if" or not fits or not np.isfinite(array).all():
        message = f"{keys[-1]!r} needs a finite number, or numbers in the shape {list(shape)}."
        raise folder.error(keys, message)
    return np.full(shape, array, dtype=np.float64)


def _check_shown(folder: TaskFolder, shapes: dict[str, Shape]) -> None:
    spec = folder.spec
    if spec.covariance:
        size = math.prod(shapes.get(spec.scored or "", ()))
        if shapes[spec.covariance] != (size, size):
            message = f"the covariance of {spec.scored!r} needs the shape {[size, size]}."
            raise folder.error(["shapes", spec.covariance], message)
    if spec.innovations:
        shape = shapes[spec.innovations]
        size = sum(len(one.columns) for one in spec.csv.sensors) if spec.csv else math.prod(shape)
        if shape != (size,):
            message = f"the innovations need the shape {[size]}: one for each observed column."
            raise folder.error(["shapes", spec.innovations], message)


def _passes(problem: Problem) -> list[tuple[tuple[str, ...], tuple[str, ...]]]:
    parts = (problem.before, problem, problem.after)
    return [(part.inputs, part.outputs) for part in parts if part is not None]


def _shape(folder: TaskFolder, keys: Keys, sizes: Sequence[Any]) -> Shape:
    spec = folder.spec
    if sizes == ["any"]:
        if spec.referee is None:
            raise folder.error(keys, "a vector of any length needs a custom 'referee'.")
        return (ANY_LENGTH,)
    parameters = spec.generator.parameters if spec.generator else {}
    shape = tuple(parameters.get(size) if isinstance(size, str) else size for size in sizes)
    if len(shape) > 2 or not all(type(size) is int and 0 < size <= MAX_SIZE for size in shape):
        message = (
            f"{sizes} is not a shape. Write [], [n] or [rows, columns], where each size is a whole "
            f"number from 1 to {MAX_SIZE} or the name of a generator parameter that holds one."
        )
        raise folder.error(keys, message)
    return tuple(size for size in shape if size is not None)


def _start(folder: TaskFolder, name: str, shapes: dict[str, Shape]) -> Array:
    keys, field = ["state", name], first_value_starts(folder).get(name)
    if field is None:
        return literal_array(folder, keys, folder.spec.state[name], shapes[name])
    require_known(folder, keys, [field], [*shapes, "identity"])
    if shapes[field] != shapes[name]:
        raise folder.error(keys, f"{name!r} cannot start from {field!r}: their shapes differ.")
    return np.zeros(shapes[name])  # Each trajectory's own start overrides this.


def _origin(folder: TaskFolder, name: str, shapes: dict[str, Shape]) -> Array | str:
    spec, keys = folder.spec, ["origins", name]
    if not isinstance(field := spec.origins[name], str):
        return literal_array(folder, keys, field, shapes[name])
    is_fed_back = name == spec.scored and name in spec.inputs and name in spec.outputs
    if not (is_fed_back and spec.state.get(name) == field and field in spec.inputs):
        raise folder.error(
            keys,
            "only the scored variable can be measured from another. It must be an input, an output "
            f"and state, and start from {field!r}, which must be an input too.",
        )
    if spec.units.get(name) != spec.units.get(field) or field in spec.origins:
        message = f"{name!r} and {field!r} need the same unit, and {field!r} no origin of its own."
        raise folder.error(keys, message)
    return field


def _stage(folder: TaskFolder, key: str, name: str | None, shapes: Collection[str]) -> Stage | None:
    if name is None:
        return None
    stage = folder.code([key], name).as_stage()
    require_known(folder, [key], stage.inputs + stage.outputs, shapes)
    return stage


def _helper(folder: TaskFolder, name: str) -> Helper:
    spec, keys = folder.spec.helpers[name], ["helpers", name]
    if name in OPERATIONS or name in folder.spec.shapes:
        raise folder.error(keys, f"{name!r} is already the name of an operation or a variable.")
    code = folder.code([*keys, "file"], spec.file)
    definition = code.definition(name)
    if len(definition.args.args) != len(spec.inputs):
        message = f"{name!r} takes {len(definition.args.args)} arguments in {spec.file}."
        raise folder.error([*keys, "inputs"], message)
    return Helper(
        name,
        f"{ast.get_source_segment(code.source, definition)}\n",
        tuple(_shape(folder, [*keys, "inputs"], sizes) for sizes in spec.inputs),
        _shape(folder, [*keys, "output"], spec.output),
    )


def _referee(folder: TaskFolder, key: str, name: str | None) -> str | None:
    if name is None:
        return None
    code = folder.code([key], name)
    code.definition("play")
    return code.source

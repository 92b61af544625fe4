"""Lifts Python into a graph, by reading it. The source is never executed."""

import ast
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from types import MappingProxyType
from typing import cast

from evolver.core.graph import Graph, Node
from evolver.core.operations import DEFINITIONS, HelperType, Numbers, Shape
from evolver.core.problem import Helper, Problem, Stage
from evolver.graph.lift.interpreter import ERRORS, Interpreter, assigned_names, looked_up
from evolver.graph.lift.values import Kind, NotLiftable, Traced, Tracer, Value, is_number
from evolver.graph.syntax import helpers_needed, names_in, outline
from sandbox.gate import Rejection, entry_name
from sandbox.gate.entry import choose_entry
from sandbox.gate.parsing import parse

__all__ = [
    "NotLiftable",
    "helper_types",
    "lift",
    "lift_candidate",
    "lift_function",
    "lift_helper",
    "lift_stage",
    "top_level_values",
]

_ROUNDING = {"floor", "ceil", "trunc", "int", "round", "around", "rint", "remainder"}
_GEOMETRY = {op: cast(ast.FunctionDef, ast.parse(text).body[0]) for op, text in DEFINITIONS.items()}


def lift_candidate(source: str | ast.Module, problem: Problem) -> Graph:
    """`lift`, with the shapes and helpers of a task's candidates."""
    sources = {one.name: one.source for one in problem.helpers}
    shapes = problem.input_shapes, problem.output_shapes
    keeps_powers = "math.power" in problem.operations
    helpers = helper_types(problem)
    return lift(source, *shapes, helpers, sources, keeps_powers=keeps_powers, is_candidate=True)


def lift_helper(helper: Helper, problem: Problem) -> Graph:
    """The graph of a helper's body, in which the helpers that it calls are inlined."""
    sources = helpers_needed([helper.name], {one.name: one.source for one in problem.helpers})
    statements = [one for source in sources for one in ast.parse(source).body]
    return _alone(statements, helper.name, helper)


def lift_stage(stage: Stage, problem: Problem) -> Graph:
    """The graph of the fixed code that runs before or after a candidate."""
    inputs = [problem.shapes[name] for name in stage.inputs]
    outputs = [problem.shapes[name] for name in stage.outputs]
    return lift(stage.source, inputs, outputs, helper_types(problem))


def helper_types(problem: Problem) -> dict[str, HelperType]:
    return {one.name: HelperType(one.inputs, one.output) for one in problem.helpers}


def lift(
    source: str | ast.Module,
    inputs: Sequence[Shape],
    outputs: Sequence[Shape | None],
    helpers: Mapping[str, HelperType] = MappingProxyType({}),
    helper_sources: Mapping[str, str] = MappingProxyType({}),
    *,
    keeps_powers: bool = False,
    is_candidate: bool = False,
) -> Graph:
    """The graph of the file's function, for these shapes. An output of shape None is left out.

    A call to one of the task's `helpers` is one node. So is a call to the file's own copy of one,
    under any name, if `helper_sources` has the original. Other functions are inlined.
    A source that `is_candidate` has less room, and may not round, raise or compute a table.
    """
    try:
        if isinstance(source, str):
            entry, module = entry_name(source, len(inputs)), parse(source)
        else:
            entry, module = choose_entry(source, len(inputs)).name, source
        copies = _copies(module, entry, helpers, helper_sources)
    except Rejection as rejection:
        raise NotLiftable(str(rejection)) from None
    except RecursionError:
        raise NotLiftable("the source is nested too deeply") from None
    tracer = Tracer(
        inputs,
        keeps_powers=keeps_powers,
        keeps_quotients=_rounds(module),
        is_candidate=is_candidate,
    )
    return _trace(module, entry, tracer, outputs, helpers, copies)


def lift_function(
    module: ast.Module,
    entry: str,
    inputs: Sequence[Shape],
    free: Mapping[str, Shape] = MappingProxyType({}),
) -> tuple[Graph, dict[str, int]]:
    """The graph of the top-level function `entry`, and the place of each local among its outputs.

    The graph takes the function's parameters, and then the top-level names in `free`, in place of
    the values that the file gives them. Its first output is the result. The others are the local
    numbers and arrays at the last `return`, even for data that takes an earlier one.
    """
    tracer = Tracer([*inputs, *free.values()], keeps_quotients=_rounds(module))
    interpreter, arguments = Interpreter(tracer), tracer.arguments()
    if (definition := _functions(module).get(entry)) is None:
        raise NotLiftable(f"the file has no function {entry}")
    with _naming_the_line(interpreter):
        scope = interpreter.load(module, {}, dict(zip(free, arguments[len(inputs) :], strict=True)))
        interpreter.line = definition.lineno
        result = interpreter.call(looked_up(scope, entry), arguments[: len(inputs)], {})
        if result is None:
            raise NotLiftable(f"{entry} returns nothing")
        wires, places = [tracer.array(result).wire], {}
    for name, value in interpreter.last_locals.items():
        if is_number(value) or isinstance(value, Traced):
            with suppress(NotLiftable):  # such as infinity
                wires.append(tracer.array(value).wire)
                places[name] = len(wires) - 1
    return tracer.builder.graph(wires), places


def top_level_values(module: ast.Module) -> dict[str, Numbers]:
    """The finite numbers, arrays and lists of numbers that the top of the file gives names to."""
    tracer, values = Tracer([], keeps_quotients=True), {}
    interpreter = Interpreter(tracer)
    with _naming_the_line(interpreter):
        scope = interpreter.load(module, {}, {})
        names = assigned_names(module)
    for name in dict.fromkeys(names):
        with suppress(*ERRORS):
            array = tracer.array(looked_up(scope, name))
            if (
                array.kind != Kind.BOOLEAN
                and (known := tracer.builder.known(array.wire)) is not None
            ):
                values[name] = known.copy()
    return values


@contextmanager
def _naming_the_line(interpreter: Interpreter) -> Iterator[None]:
    try:
        yield
    except RecursionError:
        raise NotLiftable("the source is nested too deeply") from None
    except ERRORS as error:
        line = getattr(error, "line", None) or interpreter.line
        raise NotLiftable(f"line {line}: {error}") from None


def _rounds(module: ast.Module) -> bool:
    """Where a quotient may be rounded down, its last digit counts: 49 * (1 / 49) is under 1."""
    attributes = {node.attr for node in ast.walk(module) if isinstance(node, ast.Attribute)}
    return not _ROUNDING.isdisjoint(attributes | names_in(module))


def _trace(
    module: ast.Module,
    entry: str,
    tracer: Tracer,
    outputs: Sequence[Shape | None],
    helpers: Mapping[str, HelperType],
    copies: Mapping[str, str],
) -> Graph:
    """One call of the function `entry` on stand-ins for its inputs, recorded as a graph."""
    interpreter = Interpreter(tracer)
    calls = {name: partial(_call_helper, name, helper) for name, helper in helpers.items()}
    with _naming_the_line(interpreter):
        scope = interpreter.load(module, calls, {})
        scope.update(_geometry(module, entry, helpers))
        scope.update({copy: calls[name] for copy, name in copies.items()})
        result = interpreter.call(scope[entry], tracer.arguments(), {})
        results = [result] if len(outputs) == 1 else result
        if not isinstance(results, tuple | list) or len(results) != len(outputs):
            raise NotLiftable(f"the function must return {len(outputs)} values")
        wires = [_output(tracer, *pair) for pair in zip(results, outputs, strict=True)]
    return tracer.builder.graph(wires)


def _output(tracer: Tracer, value: Value, shape: Shape | None) -> int | None:
    if shape is None:
        return None
    array = tracer.array(value)
    if array.shape != shape:
        raise NotLiftable(f"an output has shape {array.shape} instead of {shape}")
    return array.wire


def _call_helper(name: str, helper: HelperType, tracer: Tracer, *values: Value) -> Traced:
    args = [tracer.array(value) for value in values]
    if tuple(arg.shape for arg in args) != helper.inputs:
        raise NotLiftable(f"{name} takes shapes {helper.inputs}")
    node = Node(name, tuple(arg.wire for arg in args), helper.output)
    result = tracer.wrap(tracer.builder.add(node))
    for arg in args:
        # A helper may hand back its argument.
        result.view_of(arg)
    return result


def _functions(module: ast.Module) -> dict[str, ast.FunctionDef]:
    return {node.name: node for node in module.body if isinstance(node, ast.FunctionDef)}


def _rebound(module: ast.Module) -> set[str]:
    statements = (one for one in module.body if not isinstance(one, ast.FunctionDef))
    return set().union(*map(names_in, statements))


def _geometry(module: ast.Module, entry: str, helpers: Collection[str]) -> dict[str, Value]:
    """The file's copies of the definitions that printing writes, each as its operation."""
    taken = {entry, *_rebound(module)}
    return {
        name: partial(_apply, op)
        for op, original in _GEOMETRY.items()
        if original.name not in helpers
        for name, function in _functions(module).items()
        if name not in taken and outline(function) == outline(original)
    }


def _apply(op: str, tracer: Tracer, *values: Value) -> Traced:
    return tracer.apply(op, *values)


def _copies(
    module: ast.Module, entry: str, helpers: Mapping[str, HelperType], sources: Mapping[str, str]
) -> dict[str, str]:
    """Which of the file's functions are which helper: the same text but for names, or graph."""
    imports = [node for node in module.body if isinstance(node, ast.Import | ast.ImportFrom)]
    rebound = _rebound(module)
    copies = {}
    for name in sorted(helpers.keys() & sources.keys()):
        original = _functions(parse(sources[name]))[name]
        key = _key([], original, helpers[name])
        # A handful is enough for an honest file, and bounds the work on any other.
        for function in list(_functions(module).values())[:8]:
            if function.name == entry or function.name in rebound:
                continue
            if outline(function) == outline(original) or (
                key is not None and key == _key(imports, function, helpers[name])
            ):
                copies[function.name] = name
    return copies


def _alone(statements: list[ast.stmt], entry: str, helper: Helper | HelperType) -> Graph:
    """The graph of a function that has the helper's shapes, and calls only what is beside it."""
    module = ast.Module(statements, [])
    tracer = Tracer(helper.inputs, is_candidate=isinstance(helper, HelperType))
    return _trace(module, entry, tracer, [helper.output], {}, {})


def _key(imports: Sequence[ast.stmt], function: ast.FunctionDef, helper: HelperType) -> str | None:
    """The key of the function's graph, if it lifts alone."""
    try:
        return _alone([*imports, function], function.name, helper).key
    except NotLiftable:
        return None

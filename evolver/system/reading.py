"""A system file as graphs, with every name and shape checked. It is read, and never executed."""

import ast
import difflib
import math
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from copy import copy
from dataclasses import dataclass, replace
from itertools import accumulate
from pathlib import Path

from evolver.core.graph import Graph
from evolver.core.lowering import in_scalars
from evolver.core.problem import Array, Shape
from evolver.core.signal import GAP, Role, Signal
from evolver.core.system import (
    CALIBRATION,
    CORRELATION,
    ESTIMATE,
    EXPECTED,
    ITERATED,
    MOVE,
    OBSERVE,
    RANGE,
    SIGMA,
    START,
    Equation,
    System,
    data_shapes,
)
from evolver.core.tape import MAX_REGISTERS, Unsupported
from evolver.errors import InputError, suggest
from evolver.graph.lift import NotLiftable, lift_function, top_level_values
from evolver.graph.render.names import identifier
from evolver.graph.syntax import names_in
from sandbox.gate import Rejection
from sandbox.gate.parsing import MAX_NODES, check_caps, parse, python_errors_rejected

MAX_STATES, MAX_SENSORS, MAX_OBSERVED, MAX_NUMBERS = 16, 8, 24, 120
SIMPLIFY = "Write the equations more simply, as with fewer steps of integration"
_MOST_SLOPE_STEPS = MAX_NODES // 2  # More could not be printed, and would be slow to find out.

# The variables of a printed step, and the beginnings of the names that it adds to the file.
STEP_NAMES = frozenset(
    {"x", "P", "started", "innovations", GAP, "expected", "innovation", "spread", "slopes"}
    | {"noise", "sigma", "doubt", "estimated", "covariance", "moved", "np", "float"}
)
_OWN_PREFIXES = ("ekf_", "slopes_of_", RANGE, ITERATED)
_JUMPS = {"floor", "ceil", "round", "rint", "sign", "floor_divide"}


@dataclass(frozen=True)
class SystemFile:
    """`guesses` has the expression of each fitted constant.

    A change is written into an `editable` function itself, where it can read the locals.
    """

    path: Path
    source: str
    module: ast.Module
    system: System
    guesses: dict[str, ast.expr]
    editable: frozenset[str]

    @property
    def functions(self) -> dict[str, ast.FunctionDef]:
        return _functions(self.module)

    @property
    def writes_arrays(self) -> bool:
        return _writes_arrays(self.module)

    def error(self, line: int | None, message: str) -> InputError:
        return _error(self.path, line, message)

    @property
    def taken(self) -> set[str]:
        """The names that a change cannot have."""
        return {*names_in(self.module), *self.functions, *self.system.shapes, *STEP_NAMES, "step"}


def read_system(path: Path, source: str, signals: Sequence[Signal]) -> SystemFile:
    """A sensor that no function takes is marked as late. Raises InputError."""
    try:
        file = _Reader(path, source, signals).read()
        for name in sorted(file.guesses.keys() & {*STEP_NAMES, *file.system.shapes}):
            source = _with_underscore(source, name)
        return file if source == file.source else _Reader(path, source, signals).read()
    except Rejection as rejection:
        raise _error(path, rejection.line, rejection.reason) from None


def spliced(source: str, edits: Iterable[tuple[ast.AST, str]]) -> str:
    """With new text in place of each of these nodes, none of which holds another."""
    text = source.encode()
    starts = [0, *accumulate(map(len, text.splitlines(keepends=True)))]
    spans = [
        (starts[at["lineno"] - 1] + at["col_offset"], at, new)
        for at, new in ((vars(node), new) for node, new in edits)
    ]
    for first, at, new in sorted(spans, key=lambda span: -span[0]):
        last = starts[at["end_lineno"] - 1] + at["end_col_offset"]
        text = text[:first] + new.encode() + text[last:]
    return text.decode()


def _with_underscore(source: str, name: str) -> str:
    """For a fitted constant that has the name of one of the step's variables."""
    nodes = list(ast.walk(parse(source)))
    spelt = {getattr(node, field, None) for node in nodes for field in ("id", "arg", "name")}
    new, edits = f"{name}_", []
    while new in spelt:
        new += "2"
    for node in nodes:
        if name in (getattr(node, "id", None), getattr(node, "arg", None)):
            word = copy(node)  # An argument's annotation or value stays.
            at = vars(word)
            at.update(end_lineno=at["lineno"], end_col_offset=at["col_offset"] + len(name))
            edits.append((word, new))
    return spliced(source, edits)


def rejection_of(reason: NotLiftable) -> Rejection:
    if found := re.fullmatch(r"line (\d+): (.*)", str(reason), re.DOTALL):
        return Rejection(int(found[1]), found[2])
    return Rejection(None, str(reason))


class _Reader:
    def __init__(self, path: Path, source: str, signals: Sequence[Signal]) -> None:
        self._path, self._source, self._signals = path, source, signals
        with python_errors_rejected():
            self._module = parse(source)
        check_caps(self._module)
        self._functions = _functions(self._module)
        self._sensors = [one for one in signals if one.role is Role.OBSERVED]
        self._truth = next((one for one in signals if one.role is Role.TRUTH), None)
        flags = {one.seen for one in self._sensors}
        self._shapes = {n: shape for n, shape in data_shapes(signals).items() if n not in flags}
        self._wanted = [START, MOVE, *(OBSERVE + one.name for one in self._sensors)]
        self._wanted += [ESTIMATE] * bool(self._truth)

    def read(self) -> SystemFile:
        self._check_names()
        self._shapes["x"] = self._state_shape()
        for name in self._wanted[1:]:
            self._check_result(name, self._lifted(name, {})[0])
        guesses = self._guesses()
        free = {name: value.shape for name, value in guesses.items()}
        editable = frozenset(name for name in self._wanted if self._is_editable(name, free))
        equations = {name: self._equation(name, free, name in editable) for name in self._wanted}
        taken = {name for one in equations.values() for name in one.arguments}
        signals = tuple(
            replace(one, late=one in self._sensors and one.name not in taken)
            for one in self._signals
        )
        for name in self._wanted[1:]:
            self._check_slopes(name, equations[name])
        places = dict(_assignments(self._module))
        return SystemFile(
            self._path,
            self._source,
            self._module,
            System(equations, guesses, signals),
            {name: places[name] for name in guesses},
            editable,
        )

    def _check_names(self) -> None:
        sensors, functions = [one.name for one in self._sensors], self._functions
        columns = sum(len(one.columns) for one in self._sensors)
        if not 0 < len(sensors) <= MAX_SENSORS or columns > MAX_OBSERVED:
            limits = f"1 to {MAX_SENSORS} sensors, with {MAX_OBSERVED} columns in all"
            message = f"a system may have {limits}, and this task has {len(sensors)} with {columns}"
            last = functions.get(OBSERVE + sensors[-1]) if sensors else None
            raise self._error(last, message)
        used = names_in(self._module)
        for name, function in functions.items():
            if name.startswith(OBSERVE) and name not in self._wanted and name not in used:
                sensor = name.removeprefix(OBSERVE)
                hint = f"{suggest(sensor, sensors)} --observed NAME=a,b names a sensor"
                raise self._error(function, f"the task has no sensor {sensor!r}. {hint}")
        for name in self._wanted:
            if name not in functions:
                message = f"there is no function {name}, {self._job(name)}"
                others = sorted(functions.keys() - {*self._wanted, *used})
                for near in difflib.get_close_matches(name, others, n=1):
                    raise self._error(functions[near], f"{message}. Is {near} meant to be it?")
                raise self._error(None, message)
        noises = {one + name for one in (SIGMA, CORRELATION) for name in (START, MOVE, *sensors)}
        needed = {*STEP_NAMES, *self._wanted, *noises, CALIBRATION}
        for name in self._shapes.keys() - {GAP}:
            if name in needed or name.startswith(_OWN_PREFIXES):
                message = f"the filter needs the name {name!r}. Give that signal another"
                raise self._error(functions.get(name), message)
        for node in ast.walk(self._module):
            name = getattr(node, "id", None) or getattr(node, "name", None) or ""
            if name in (*noises, CALIBRATION) or name.startswith(_OWN_PREFIXES):
                raise self._error(node, f"the filter needs the name {name!r}. Use another")

    def _job(self, name: str) -> str:
        jobs = {
            START: "which gives the first state",
            MOVE: "which gives the state dt later",
            ESTIMATE: "which gives the truth's columns from the state",
        }
        reading = f"which gives what {name.removeprefix(OBSERVE)} would read"
        return jobs.get(name, f"{reading}. A signal that only drives move goes under --inputs")

    def _arguments(self, name: str) -> tuple[str, ...]:
        function = self._functions[name]
        names = [arg.arg for arg in (*function.args.posonlyargs, *function.args.args)]
        known = [one for one in self._shapes if name != START or one not in ("x", GAP)]
        for _ in function.args.defaults:
            names = names if names[-1] in known else names[:-1]
        for unknown in (one for one in names if one not in known):
            offer = f"It may take {', '.join(known) or 'no arguments'}"
            raise self._error(function, f"{name} takes {unknown!r}, which is unknown. {offer}")
        if name != START and "x" not in names:
            raise self._error(function, f"{name} must take the state, x")
        return tuple(names)

    def _lifted(self, name: str, free: Mapping[str, Shape]) -> tuple[Graph, dict[str, int]]:
        shapes = [self._shapes[one] for one in self._arguments(name)]
        with self._blamed(f"in {name}, "):
            return lift_function(self._module, name, shapes, free)

    def _state_shape(self) -> Shape:
        graph = self._lifted(START, {})[0]
        shape = graph.shape(graph.outputs[0] or 0)
        if len(shape) != 1:
            message = f"start must give a vector, as np.array([a, b]) is, and gives {_words(shape)}"
            raise self._error(self._return(START), message)
        if shape[0] > MAX_STATES:
            message = f"the state has {shape[0]} numbers, and the limit is {MAX_STATES}"
            raise self._error(self._return(START), message)
        return shape

    def _check_result(self, name: str, graph: Graph) -> None:
        shape = graph.shape(graph.outputs[0] or 0)
        sensors = (one for one in self._sensors if OBSERVE + one.name == name)
        if name == MOVE:
            fits, need = shape == self._shapes["x"], f"start gives {_words(self._shapes['x'])}"
        else:
            signal = next(sensors, self._truth)
            assert signal is not None
            fits = len(shape) < 2 and math.prod(shape) == len(signal.columns)
            need = f"{signal.name} has {len(signal.columns)}: {', '.join(signal.columns)}"
        if not fits:
            raise self._error(self._return(name), f"{name} gives {_words(shape)}, but {need}")

    def _check_slopes(self, name: str, equation: Equation) -> None:
        assert equation.slopes
        try:
            in_scalars(equation.graph, MAX_REGISTERS)
            slopes = in_scalars(equation.slopes, _MOST_SLOPE_STEPS)
        except Unsupported as reason:
            message = f"{name} is too large: {reason}. {SIMPLIFY}"
            raise self._error(self._functions[name], message) from None
        if not name.startswith(OBSERVE):
            return  # A state may be set anew at each step, and a truth's column may be known.
        nodes = [None, *slopes.nodes]
        is_zero = [
            getattr(nodes[max(0, (wire or 0) - len(slopes.inputs) + 1)], "numbers", ()) == (0.0,)
            for wire in slopes.outputs
        ]
        (states,) = self._shapes["x"]
        if any(all(is_zero[row : row + states]) for row in range(0, len(is_zero), states)):
            jumps = (one for one in ast.walk(self._functions[name]) if _is_jump(one))
            raise self._error(
                next(jumps, self._return(name)),
                f"{name} cannot be differentiated here: a reading has no slope in the state, so "
                "it could correct nothing. Leave out rounding, signs and comparisons",
            )

    def _guesses(self) -> dict[str, Array]:
        """The numbers at the top that the functions read, but not as a size or an index."""
        with self._blamed(""):
            values = top_level_values(self._module)
        times = Counter(filter(None, map(_name_written, _at_top(self._module))))
        free: dict[str, Shape] = {}
        followers: set[str] = set()
        for name, expression in _assignments(self._module):
            has_number = any(isinstance(one, ast.Constant) for one in ast.walk(expression))
            if names_in(expression) & {*free, *followers}:
                followers.add(name)
            elif name in values and times[name] == 1 and has_number and name not in self._shapes:
                wider = free | {name: values[name].shape}
                with suppress(InputError):
                    graphs = [self._lifted(one, wider)[0] for one in self._wanted]
                    alone = (replace(one, outputs=one.outputs[:1]) for one in graphs)
                    if any(len(one.inputs) - 1 in one.active_wires() for one in alone):
                        free = wider
            if (count := sum(map(math.prod, free.values()))) > MAX_NUMBERS:
                advice = "Move those that you know into the functions, where they are kept"
                message = f"{count} numbers are to be fitted, and the limit is {MAX_NUMBERS}"
                raise self._error(expression, f"{message}. {advice}")
        return {name: values[name] for name in free}

    def _equation(self, name: str, free: Mapping[str, Shape], is_editable: bool) -> Equation:
        (graph, places), arguments = self._lifted(name, free), self._arguments(name)
        timed = {arguments.index(GAP)} if GAP in arguments else set()
        taken = {*data_shapes(self._signals), *free, *STEP_NAMES}
        taken, kept = {*taken, *map(identifier, taken)}, {}
        for local, place in places.items() if is_editable else ():
            wire = graph.outputs[place]
            reads = replace(graph, outputs=(wire,)).active_wires()
            varies = any(one < len(arguments) for one in reads)
            is_new = local not in taken and identifier(local) == local
            if varies and is_new and not reads & timed and len(graph.shape(wire or 0)) < 2:
                kept[local] = wire
        graph = replace(graph, outputs=(graph.outputs[0], *kept.values())).pruned()
        return Equation(graph, arguments, tuple(kept))

    def _is_editable(self, name: str, free: Mapping[str, Shape]) -> bool:
        """Whether its one return sees the variables as they came, and only the step calls it."""
        function = self._functions[name]
        nodes = list(ast.walk(function))
        stored = {n.id for n in nodes if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)}
        outer = names_in(function) - stored - {arg.arg for arg in function.args.args}
        return (
            [one for one in nodes if isinstance(one, ast.Return)] == function.body[-1:]
            and self._source.split("\n")[function.body[-1].lineno - 1].lstrip().startswith("return")
            and not (function.args.defaults or function.args.posonlyargs)
            and stored.isdisjoint({*self._shapes, *free, "np"})
            and outer.isdisjoint({*self._shapes, EXPECTED})
            and name not in names_in(self._module)
            and not _writes_arrays(self._module)
        )

    def _return(self, name: str) -> ast.stmt:
        return self._functions[name].body[-1]

    @contextmanager
    def _blamed(self, where: str) -> Iterator[None]:
        try:
            yield
        except NotLiftable as reason:
            found = rejection_of(reason)
            advice = "A system file is plain numpy that can be differentiated"
            if "a single number" in found.reason:
                advice = "A signal of one column is a number, and no vector"
            raise _error(self._path, found.line, f"{where}{found.reason}. {advice}") from None

    def _error(self, node: ast.AST | None, message: str) -> InputError:
        return _error(self._path, getattr(node, "lineno", None), message)


def _error(path: Path, line: int | None, message: str) -> InputError:
    place = f"{path}:{line}" if line else path
    return InputError(f"{place}: {message}{'' if message.endswith(('.', '?')) else '.'}")


def _functions(module: ast.Module) -> dict[str, ast.FunctionDef]:
    return {node.name: node for node in module.body if isinstance(node, ast.FunctionDef)}


def _at_top(module: ast.Module) -> Iterator[ast.AST]:
    for statement in module.body:
        if not isinstance(statement, ast.FunctionDef):
            yield from ast.walk(statement)


def _name_written(node: ast.AST) -> str | None:
    match node:
        case ast.Name(name, ast.Store()) | ast.Attribute(ast.Name(name), "append"):
            return name
        case ast.Subscript(value, _, ast.Store()):
            while isinstance(value, ast.Subscript):
                value = value.value
            return getattr(value, "id", None)
    return None


def _assignments(module: ast.Module) -> Iterator[tuple[str, ast.expr]]:
    for statement in module.body:
        match statement:
            case ast.Assign([ast.Name(name)], value) | ast.AnnAssign(ast.Name(name), _, value) if (
                value
            ):
                yield name, value
            case ast.Assign([ast.Tuple(targets)], ast.Tuple(values)):
                pairs = zip(targets, values, strict=False)
                yield from ((one.id, value) for one, value in pairs if isinstance(one, ast.Name))


def _writes_arrays(module: ast.Module) -> bool:
    return any(
        isinstance(one, ast.AugAssign)
        or (isinstance(one, ast.Subscript) and isinstance(one.ctx, ast.Store))
        for function in _functions(module).values()
        for one in ast.walk(function)
    )


def _is_jump(node: ast.AST) -> bool:
    called = getattr(node, "attr", None) or getattr(node, "id", None)
    is_quotient = isinstance(node, ast.BinOp) and isinstance(node.op, ast.FloorDiv)
    return called in _JUMPS or is_quotient or isinstance(node, ast.Compare)


def _words(shape: Shape) -> str:
    if len(shape) > 1:
        return f"a {shape[0]} by {shape[1]} matrix"
    return f"{shape[0]} numbers" if math.prod(shape) > 1 else "one number"

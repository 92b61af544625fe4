"""A system file as graphs, with every name and shape checked. It is read, and never executed."""

import ast
import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path

from evolver.core.graph import Graph
from evolver.core.lowering import in_scalars
from evolver.core.problem import Array, Shape
from evolver.core.signal import GAP, Role, Signal
from evolver.core.system import (
    CALIBRATION,
    CORRELATION,
    ESTIMATE,
    MOVE,
    OBSERVE,
    SIGMA,
    START,
    Equation,
    System,
    data_shapes,
)
from evolver.core.tape import Unsupported
from evolver.errors import InputError, suggest
from evolver.graph.lift import NotLiftable, lift_function, top_level_values
from evolver.graph.syntax import names_in
from sandbox.gate import Rejection
from sandbox.gate.parsing import parse

MAX_STATES, MAX_SENSORS, MAX_OBSERVED, MAX_NUMBERS = 16, 8, 24, 120

# The variables of a printed step, and the beginnings of the names that it adds to the file.
STEP_NAMES = frozenset(
    {"x", "P", "started", "innovations", GAP, "expected", "innovation", "spread", "slopes"}
    | {"noise", "sigma", "seen", "doubt", "estimated", "covariance", "np"}
)
_OWN_PREFIXES = ("ekf_", "slopes_of_")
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

    @property
    def taken(self) -> set[str]:
        """The names that a change cannot have."""
        return {*names_in(self.module), *self.functions, *self.system.shapes, *STEP_NAMES, "step"}


def read_system(path: Path, source: str, signals: Sequence[Signal]) -> SystemFile:
    """A sensor that no function takes is marked as late. Raises InputError."""
    try:
        return _Reader(path, source, signals).read()
    except Rejection as rejection:
        raise _error(path, str(rejection)) from None


class _Reader:
    def __init__(self, path: Path, source: str, signals: Sequence[Signal]) -> None:
        self._path, self._source, self._signals = path, source, signals
        self._module = parse(source)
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
        equations = {name: self._equation(name, free) for name in self._wanted}
        taken = {name for one in equations.values() for name in one.arguments}
        signals = tuple(
            replace(one, late=one in self._sensors and one.name not in taken)
            for one in self._signals
        )
        for sensor in self._sensors:
            self._check_slopes(OBSERVE + sensor.name, equations[OBSERVE + sensor.name])
        places = dict(_assignments(self._module))
        return SystemFile(
            self._path,
            self._source,
            self._module,
            System(equations, guesses, signals),
            {name: places[name] for name in guesses},
            frozenset(filter(self._is_editable, self._wanted)),
        )

    def _check_names(self) -> None:
        sensors, functions = [one.name for one in self._sensors], self._functions
        columns = sum(len(one.columns) for one in self._sensors)
        if not 0 < len(sensors) <= MAX_SENSORS or columns > MAX_OBSERVED:
            limits = f"1 to {MAX_SENSORS} sensors, with {MAX_OBSERVED} columns in all"
            message = f"a system may have {limits}, and this task has {len(sensors)} with {columns}"
            raise self._error(None, message)
        used = names_in(self._module)
        for name, function in functions.items():
            if name.startswith(OBSERVE) and name not in self._wanted and name not in used:
                sensor = name.removeprefix(OBSERVE)
                hint = f"The sensors are {', '.join(sensors)}. Name one as in --observed {sensor}=a"
                raise self._error(function, f"the task has no sensor {sensor!r}. {hint}")
        for name in self._wanted:
            if name not in functions:
                others = functions.keys() - self._wanted
                hint = f" {suggest(name, others)}" if others else ""
                raise self._error(None, f"there is no function {name}, {self._job(name)}.{hint}")
        for signal in self._signals:
            if signal.name in {*STEP_NAMES, *functions, "step"} or signal.name.startswith(
                _OWN_PREFIXES
            ):
                message = f"the filter needs the name {signal.name!r}. Give that signal another"
                raise self._error(None, message)
        noises = {one + name for one in (SIGMA, CORRELATION) for name in (START, MOVE, *sensors)}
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
        return jobs.get(name, f"which gives what {name.removeprefix(OBSERVE)} would read")

    def _arguments(self, name: str) -> tuple[str, ...]:
        function = self._functions[name]
        names = [arg.arg for arg in (*function.args.posonlyargs, *function.args.args)]
        known = [one for one in self._shapes if name != START or one not in ("x", GAP)]
        for _ in function.args.defaults:
            names = names if names[-1] in known else names[:-1]
        for unknown in (one for one in names if one not in known):
            offer = f"It may take {', '.join(known)}"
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
            slopes = in_scalars(equation.slopes)
        except Unsupported as reason:
            raise self._error(self._functions[name], f"{name} is too large: {reason}") from None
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
        stores = (one for one in _at_top(self._module) if isinstance(one, ast.Name))
        times = Counter(one.id for one in stores if isinstance(one.ctx, ast.Store))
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

    def _equation(self, name: str, free: Mapping[str, Shape]) -> Equation:
        (graph, places), arguments = self._lifted(name, free), self._arguments(name)
        timed = {arguments.index(GAP)} if GAP in arguments else set()
        kept = {}
        for local, place in places.items() if self._is_editable(name) else ():
            wire = graph.outputs[place]
            reads = replace(graph, outputs=(wire,)).active_wires()
            varies = any(one < len(arguments) for one in reads)
            is_new = local not in {*self._shapes, *free, *STEP_NAMES}
            if varies and is_new and not reads & timed and len(graph.shape(wire or 0)) < 2:
                kept[local] = wire
        graph = replace(graph, outputs=(graph.outputs[0], *kept.values())).pruned()
        return Equation(graph, arguments, tuple(kept))

    def _is_editable(self, name: str) -> bool:
        """Whether its one return sees the arguments as they came, and only the step calls it."""
        function = self._functions[name]
        nodes = list(ast.walk(function))
        stored = {n.id for n in nodes if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)}
        return (
            [one for one in nodes if isinstance(one, ast.Return)] == function.body[-1:]
            and self._source.split("\n")[function.body[-1].lineno - 1].lstrip().startswith("return")
            and not (function.args.defaults or function.args.posonlyargs)
            and stored.isdisjoint({*self._shapes, "np"})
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
            line, _, cause = str(reason).partition(": ")
            advice = "A system file is plain numpy that can be differentiated"
            raise _error(self._path, f"{line}: {where}{cause}. {advice}") from None

    def _error(self, node: ast.AST | None, message: str) -> InputError:
        line = getattr(node, "lineno", None)
        return _error(self._path, f"line {line}: {message}" if line else message)


def _error(path: Path, message: str) -> InputError:
    text = f":{message[5:]}" if message.startswith("line ") else f": {message}"
    return InputError(f"{path}{text}{'' if text.endswith(('.', '?')) else '.'}")


def _functions(module: ast.Module) -> dict[str, ast.FunctionDef]:
    return {node.name: node for node in module.body if isinstance(node, ast.FunctionDef)}


def _at_top(module: ast.Module) -> Iterator[ast.AST]:
    for statement in module.body:
        if not isinstance(statement, ast.FunctionDef):
            yield from ast.walk(statement)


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

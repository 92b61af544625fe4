"""A design as a filter's file: the user's own text, its changes, and the step of its EKF.

`evolver.confined.filters.step` writes the same step as a graph.
"""

import ast
import re
import textwrap
from collections.abc import Iterator, Sequence
from itertools import accumulate
from typing import Any

import numpy as np

from evolver.core import kalman
from evolver.core.lowering import in_scalars
from evolver.core.operations import definition
from evolver.core.problem import Array
from evolver.core.signal import GAP, Signal
from evolver.core.system import (
    CALIBRATION,
    CORRELATION,
    EXPECTED,
    INNOVATION,
    ITERATED,
    LEAST_NOISE,
    MOVE,
    NOISE,
    OBSERVE,
    SIGMA,
    START,
    Design,
    turns_of,
)
from evolver.core.tracing import Trace
from evolver.graph.render.expressions import Numpy, nested_list
from evolver.graph.render.listing import lay_out
from evolver.graph.render.names import identifier
from evolver.graph.render.numerals import python_numeral
from evolver.graph.render.printing import assignment
from evolver.graph.render.terms import NUMBER
from evolver.graph.syntax import names_in
from evolver.system.changes import change_source, named
from evolver.system.reading import SystemFile, spliced

RESULTS = ("x", "P", "innovations", "started", "estimated", "covariance")

_WIDTH = 100
_NOISES = """\
# Standard deviations: of the first state, of what the motion adds {period}, and of each
# sensor. CALIBRATION scales each estimate's to its errors, where the log has a truth."""


def filter_source(file: SystemFile, design: Design, centres: Sequence[float] = ()) -> str:
    """A file that needs numpy alone. `centres` has the middle of each estimated angle's range."""
    design = named(file, design)
    system, step = file.system, _Step(file, design, centres)
    body = step.source()
    noises = [
        f"{name} = {_literal(value, len(name) + 3)}"
        for name, value in design.constants.items()
        if name not in system.guesses
    ]
    period = "in one unit of time" if system.is_timed else "at each row"
    routines = kalman.ekf_wrap, kalman.ekf_process_noise, kalman.ekf_sides, kalman.ekf_update
    parts = [
        fitted_system(file, design),
        *(change_source(system, change) for change in design.changes),
        "\n".join([_NOISES.format(period=period), *_lines(noises, 0)]),
        "# The rest follows from the above, and is written anew for each change to it.\n" + body,
        *step.jacobians,
        *(definition(one).strip() for one in routines if one.__name__ in body),
    ]
    return "\n\n\n".join(parts) + "\n"


def fitted_system(file: SystemFile, design: Design) -> str:
    """The user's file with the design's constants, and with calls to the changes that it has."""
    edits: list[tuple[ast.AST, str]] = [
        edit for name, node in file.guesses.items() for edit in _refit(node, design.constants[name])
    ]
    for name in file.editable & file.system.slots.keys():
        if added := _added(file, design, name):
            edits += _edits(file, design, name, added)
    edits += [(one, "") for one in file.module.body if is_for_scripts(one)]
    imports = (one for one in file.module.body if isinstance(one, ast.Import))
    has_numpy = any(one.asname == "np" for statement in imports for one in statement.names)
    return "import numpy as np\n\n" * (not has_numpy) + spliced(file.source, edits).strip()


def _refit(node: ast.expr, value: Array) -> Iterator[tuple[ast.AST, str]]:
    """A list stays a list, since + joins those. The comments between its numbers stay too."""
    match node:
        case ast.Call(ast.Attribute(_, "array"), [ast.List() | ast.Tuple() as inner], []):
            yield from _refit(inner, value)
        case ast.List(items) | ast.Tuple(items) if not any(type(i) is ast.Starred for i in items):
            for item, part in zip(items, value, strict=True):
                yield from _refit(item, part)
        case _ if value.shape and (kind := _sequence_kind(node)):
            cells = nested_list(list(map(_number, value.ravel().tolist())), value.shape)
            yield node, f"({cells[1:-1]},)" if kind is ast.Tuple else cells
        case _:
            yield node, _literal(value, node.col_offset)


def _sequence_kind(node: ast.expr) -> type | None:
    """That of a plain list or tuple, such as `[0.1] * 3`."""
    match node:
        case ast.List() | ast.ListComp() | ast.Tuple():
            return type(node)
        case ast.BinOp(left, ast.Add(), right) if _sequence_kind(left):
            return _sequence_kind(right)
        case ast.BinOp(a, ast.Mult(), b) if {type(a), type(b)} & {ast.Constant, ast.Name}:
            return _sequence_kind(a) or _sequence_kind(b)
    return None


def _edits(file: SystemFile, design: Design, name: str, added: str) -> Iterator[tuple[Any, str]]:
    function, last = file.functions[name], file.functions[name].body[-1]
    assert isinstance(last, ast.Return) and last.value
    value = ast.get_source_segment(file.source, last.value) or ""
    if file.system.shape_of(name) and not _is_array(last.value):
        is_bare = isinstance(last.value, ast.Tuple)
        value = f"np.array(({value}))" if is_bare else f"np.array({value})"
    elif "\n" in value or isinstance(last.value, ast.NamedExpr):
        value = value if isinstance(last.value, ast.Call) else f"({value})"
    own = EXPECTED if name != MOVE else "ekf_moved" if "moved" in names_in(function) else "moved"
    indent = file.source.split("\n")[last.lineno - 1][: last.col_offset]
    lines = [f"{own} = {value}"] * (own != value) + _folded(f"return {own} + {added}", len(indent))
    yield last, f"\n{indent}".join(lines)
    if more := _arguments(file, design, name)[len(function.args.args) :]:
        final = function.args.args[-1]
        yield final, ", ".join([ast.get_source_segment(file.source, final) or "", *more])


def _is_array(node: ast.expr) -> bool:
    """Whether a vector is surely not a list."""
    match node:
        case ast.Name("x") | ast.Subscript(ast.Name("x")) | ast.BinOp(op=ast.MatMult()):
            return True
        case ast.Call(ast.Attribute(ast.Name("np"))):
            return True
        case ast.BinOp(left, _, right):
            return _is_array(left) or _is_array(right)
    return False


def _arguments(file: SystemFile, design: Design, name: str) -> list[str]:
    """A function that has been edited takes all that its changes read."""
    read = (one for _, change in design.at(name) for one in change.arguments)
    more = [one for one in read if one in file.system.shapes and name in file.editable]
    return list(dict.fromkeys([*file.system.equations[name].arguments, *more]))


def _added(file: SystemFile, design: Design, slot: str, expected: str = EXPECTED) -> str:
    """The sum of a slot's changes, if it has any."""
    calls: dict[int | None, list[str]] = {}
    for _, change in design.at(slot):
        given = ", ".join(expected if one == EXPECTED else one for one in change.arguments)
        calls.setdefault(change.column, []).append(f"{change.name}({given})")
    terms = calls.pop(None, [])
    if calls:
        columns = range(file.system.slots[slot].shape[0])
        terms.append(f"np.array([{', '.join(' + '.join(calls.get(n, '0')) for n in columns)}])")
    total = " + ".join(terms)
    if total and slot == MOVE and file.system.is_timed:
        return f"{GAP} * ({total})" if len(terms) > 1 else f"{GAP} * {total}"
    return total


class _Step:
    def __init__(self, file: SystemFile, design: Design, centres: Sequence[float]) -> None:
        self._file, self._system, self._design, self._centres = file, file.system, design, centres
        self._jacobians: dict[str, str] = {}

    @property
    def jacobians(self) -> list[str]:
        return list(self._jacobians.values())

    def source(self) -> str:
        system, file = self._system, self._file
        lines = [
            "if not started:",
            f"    x, P = np.array({self._call(START)}, dtype=float), np.diag({SIGMA}{START} ** 2)",
            f"if {GAP} > 0:",
            *(f"    {line}" for line in self._move()),
        ]
        limits = list(self._limits())
        lines += ["x = x.copy()"] * bool(limits) + limits
        flags = []
        for sensor in system.sensors:
            shape, normalised = system.shapes[sensor.name], f"ekf_miss_{sensor.name}"
            lines.append(f"{normalised} = np.zeros({len(sensor.columns)})")
            lines.append(f"if {f'np.sum({sensor.seen})' if shape else sensor.seen} > 0:")
            lines += [f"    {line}" for line in self._update(sensor, normalised)]
            flags.append(normalised)
        lines += limits
        lines += self._estimate()
        seen = ", ".join(str(one.seen) for one in system.sensors)
        latest = f"np.hstack([{seen}]) > 0, {_joined('hstack', flags)}"
        lines.append(f"innovations = np.where({latest}, innovations)")
        lines.append("return x, P, innovations, 1.0, estimated, covariance")
        name = "ekf_step" if "step" in {*names_in(file.module), *file.functions} else "step"
        return _function(name, list(system.shapes), lines)

    def _limits(self) -> Iterator[str]:
        for at, name in self._design.ranges.items():
            yield f"x[{at}] = np.clip(x[{at}], {name}[0], {name}[1])"

    def _move(self) -> Iterator[str]:
        yield f"slopes = {self._slopes(MOVE)}"
        yield from self._noise(MOVE)
        noise = f"ekf_process_noise(slopes, {GAP} * noise)" if self._system.is_timed else "noise"
        yield f"P = slopes @ P @ slopes.T + {noise}"
        yield f"x = {self._value(MOVE)}"

    def _update(self, sensor: Signal, normalised: str) -> Iterator[str]:
        name, design, file = sensor.name, self._design, self._file
        is_scalar = not self._system.shapes[name]

        def vector(text: str) -> str:
            return f"np.array([{text}])" if is_scalar else text

        seen = vector(str(sensor.seen))
        yield from self._compared(sensor)
        if design.constants.get(ITERATED + name):
            own = f"np.diag({vector(SIGMA + name)} ** 2)"
            lines = [
                "ekf_prior = x",
                f"x = ekf_update(x, P, {vector('innovation')}, slopes, {own}, {seen})[0]",
                *self._limits(),
                *self._compared(sensor),
                f"innovation = innovation + slopes{'[0]' * is_scalar} @ (x - ekf_prior)",
                "x = ekf_prior",
            ]
            yield f"if {ITERATED}{name}:  # The slopes are taken again, after a trial update."
            yield from (f"    {line}" for line in lines)
        yield "doubt = np.diag(slopes @ P @ slopes.T)"
        later = (*design.at(INNOVATION + name), *design.at(NOISE + name))
        if any("spread" in change.arguments for _, change in later):
            yield f"spread = np.sqrt(doubt{'[0]' * is_scalar} + {SIGMA}{name} ** 2)"
        yield from self._noise(name)
        yield f"{normalised} = {sensor.seen} * innovation / np.sqrt(doubt + np.diag(noise))"
        if added := _added(file, design, INNOVATION + name):
            yield f"innovation = innovation + {added}"
        yield f"x, P = ekf_update(x, P, {vector('innovation')}, slopes, noise, {seen})"

    def _compared(self, sensor: Signal) -> Iterator[str]:
        system, name = self._system, OBSERVE + sensor.name
        is_scalar = not system.shapes[sensor.name]
        value = self._value(name) + "[0]" * bool(is_scalar and system.shape_of(name))
        yield f"expected = {value}"
        innovation = f"{sensor.name} - expected"
        if (turns := turns_of(sensor.periods)) is not None:
            innovation = f"ekf_wrap({innovation}, {_turns(turns[0] if is_scalar else turns)})"
        yield f"innovation = {innovation}"
        yield f"slopes = {self._slopes(name)}"
        for at, limits in system.looked_up(sensor, self._design).items():
            low, high = (re.sub(r"\bx\b", side, value) for side in ("ekf_low", "ekf_high"))
            yield f"ekf_low, ekf_high = ekf_sides(x, P, np.eye({system.states})[{at}], {limits})"
            yield f"slopes[:, {at}] = ({high} - {low}) / (ekf_high[{at}] - ekf_low[{at}])"

    def _noise(self, name: str) -> Iterator[str]:
        sigma = SIGMA + name
        if added := _added(self._file, self._design, NOISE + name):
            yield f"sigma = {sigma} * np.maximum(1 + {added}, {LEAST_NOISE})"
            sigma = "sigma"
        if CORRELATION + name in self._design.constants:
            yield f"noise = np.outer({sigma}, {sigma}) * {CORRELATION}{name}"
        elif self._design.constants[SIGMA + name].shape:
            yield f"noise = np.diag({sigma} ** 2)"
        else:
            yield f"noise = np.array([[{sigma} ** 2]])"

    def _estimate(self) -> Iterator[str]:
        system = self._system
        values = [self._value(name) for name in system.estimating]
        is_vector = len(values) == 1 and system.shape_of(system.estimating[0])
        estimated = values[0] if is_vector else f"np.hstack([{', '.join(values)}])"
        scored = system.signals[-1:] if system.has_truth else system.sensors
        if (turns := turns_of([turn for one in scored for turn in one.periods])) is not None:
            centres = np.array(self._centres or np.zeros_like(turns))
            middle = f" - {_turns(centres)}" * bool(centres.any())
            estimated = (
                f"ekf_wrap({estimated}{middle}, {_turns(turns)}){middle.replace('-', '+', 1)}"
            )
        yield f"estimated = {estimated}"
        slopes = _joined("vstack", list(map(self._slopes, system.estimating)))
        yield f"slopes = np.diag({CALIBRATION}) @ {slopes}"
        yield "covariance = slopes @ P @ slopes.T"

    def _call(self, name: str) -> str:
        shapes, copies = self._system.shapes, self._file.writes_arrays
        arguments = _arguments(self._file, self._design, name)
        given = (f"{one}.copy()" if copies and shapes[one] else one for one in arguments)
        return f"{name}({', '.join(given)})"

    def _value(self, name: str) -> str:
        """The function may give a list, or whole numbers."""
        call = self._call(name)
        value = f"np.array({call}, dtype=float)" if self._system.shape_of(name) else call
        is_apart = name in self._system.slots and name not in self._file.editable
        added = _added(self._file, self._design, name, value) if is_apart else ""
        return f"({value} + {added})" if added else value

    def _slopes(self, name: str) -> str:
        """A call of the Jacobian's function, which is written on the way."""
        system = self._system
        shapes = system.shapes | {key: value.shape for key, value in system.guesses.items()}
        trace = Trace(shapes.values())
        _, slopes = system.linearised(
            name, self._design, dict(zip(shapes, trace.inputs, strict=True))
        )
        graph = in_scalars(trace.graph([slopes]))
        stem = "d"  # A result would overwrite an argument of the same name.
        while any(re.fullmatch(rf"{stem}\d+", identifier(one)) for one in shapes):
            stem += "d"
        listing = lay_out(graph, list(shapes), [f"{stem}{n}" for n in range(len(graph.outputs))])
        numbers = {
            wire: _number(term.value) for wire, term in listing.steps.items() if term.op == NUMBER
        }
        names = listing.names | numbers
        notation = Numpy(dict(names), listing.truths)
        read = {arg for node in listing.graph.nodes for arg in node.args}
        lines = []
        for wire, term in listing.steps.items():
            text = notation.express(term).text
            if wire in numbers or (wire not in read and len(text) < _WIDTH // 3):
                names[wire] = text
            else:
                lines += assignment(names[wire], term, notation)
        cells = [names[wire or 0] for wire in listing.graph.outputs]
        lines += f"return np.array({_rows(cells, slopes.shape, 20)})".split("\n")
        used = [wire for wire in sorted(listing.graph.active_wires()) if wire < len(shapes)]
        function = f"slopes_of_{name}"
        self._jacobians[name] = _function(function, [listing.names[wire] for wire in used], lines)
        return f"{function}({', '.join(list(shapes)[wire] for wire in used)})"


def _function(name: str, parameters: Sequence[str], lines: Sequence[str]) -> str:
    start = f"def {name}("
    head = textwrap.wrap(
        f"{start}{', '.join(parameters)}):", _WIDTH, subsequent_indent=" " * len(start)
    )
    return "\n".join([*head, *(f"    {line}" for line in _lines(lines, 4))])


def _lines(statements: Sequence[str], margin: int) -> list[str]:
    lines = (line for statement in statements for line in statement.split("\n"))
    return [part for line in lines for part in _folded(line, margin)]


def _folded(line: str, margin: int) -> list[str]:
    """A statement, or a row of a matrix, broken after commas and before the signs of a sum."""
    found = re.fullmatch(r"( *(?:return |[\w, ]+ = )?)(([\w.]*[(\[]+)?.*)", line)
    if len(line) + margin <= _WIDTH or not found:
        return [line]
    (head, body, opening), closing = found.groups(""), ""
    depths = list(accumulate((one in "([") - (one in ")]") for one in body))
    breaks = [at.end() - 1 for at in re.finditer(r", | (?=[-+] )", body)]
    if head.strip() and any(depths[at] == 0 for at in breaks):
        head, opening, closing = f"{head}(", "", ")"
    glued = "".join("\0" if one == " " and at not in breaks else one for at, one in enumerate(body))
    lines = textwrap.wrap(
        glued + closing,
        _WIDTH - margin,
        initial_indent=head,
        subsequent_indent=" " * min(len(head + opening), _WIDTH // 3),
        break_long_words=False,
        break_on_hyphens=False,
    )
    return [one.replace("\0", " ") for one in lines]


def _joined(function: str, parts: Sequence[str]) -> str:
    return parts[0] if len(parts) == 1 else f"np.{function}([{', '.join(parts)}])"


def _rows(cells: Sequence[str], shape: tuple[int, ...], indent: int) -> str:
    return nested_list(cells, shape).replace("], [", "],\n" + " " * (indent - 3) + "[")


def _number(value: float) -> str:
    return "-" * (value < 0) + python_numeral(abs(value), as_float=True)


def _literal(value: Array, indent: int) -> str:
    cells = list(map(_number, value.ravel().tolist()))
    return f"np.array({_rows(cells, value.shape, indent + 13)})" if value.shape else cells[0]


def _turns(turns: Array) -> str:
    spelt = {np.pi: "np.pi", 2 * np.pi: "2 * np.pi"}
    cells = [spelt.get(one, _number(one)) for one in np.ravel(turns).tolist()]
    return f"np.array([{', '.join(cells)}])" if np.ndim(turns) else cells[0]


def is_for_scripts(statement: ast.stmt) -> bool:
    is_future = isinstance(statement, ast.ImportFrom) and statement.module == "__future__"
    return is_future or (isinstance(statement, ast.If) and "__name__" in names_in(statement.test))

"""`filter.h` and `filter.c` for a winner, from its task's whole step as one graph."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

from evolver.core.graph import Graph, Node
from evolver.core.operations import STREAM, Shape
from evolver.core.signal import GAP
from evolver.errors import InputError
from evolver.export.c import syntax
from evolver.export.c.statements import Statements, functions_called, sharing_arrays
from evolver.export.c.syntax import CNames
from evolver.export.log_layout import LogLayout, log_layout
from evolver.export.rendering import render
from evolver.export.winner import Part, Winner
from evolver.graph.lift import NotLiftable, lift

# The templates' own names: members of the state, and what is in scope in a step.
_MEMBERS = ("started", "time", "observed", "inputs", "prediction")
_IN_SCOPE = ("state", "i", "j", "k", "copy", "filter_state", "filter_init", "filter_update")
_LINE = 100
_FILTERS: dict[str, Callable[..., str]] = {
    "comment": syntax.comment,
    "declaration": syntax.declaration,
}

_ADVICE = "`--to python` can export it."


def c_files(winner: Winner) -> dict[str, str]:
    problem, layout = winner.problem, log_layout(winner)
    graph, wire_names = _flattened(winner)
    names = CNames([*_IN_SCOPE, *functions_called(graph)])
    member_names = CNames([*_MEMBERS, *["covariance"] * bool(problem.covariance)])
    members = {name: member_names.claim(name) for name in problem.state}
    fields = {name: names.claim(name) for name in winner.fields}
    wishes = ["estimate"] if problem.has_truth else winner.results
    results = dict(zip(winner.results, map(names.claim, wishes), strict=True))
    parameters = ["filter_state *state"]
    for field, name in fields.items():
        parameters.append(f"const double *{name}" if problem.shapes[field] else f"double {name}")
    parameters += [f"double *{name}" for name in results.values()]
    body = _step(winner, graph, wire_names, members, fields, results, names)
    values = {
        "winner": winner,
        "shapes": problem.shapes,
        "log": layout,
        "size": winner.covariance_size,
        "members": members,
        "fields": fields,
        "results": results,
        "signature": _signature("static void step" if layout else "void filter_step", parameters),
        "step": body,
        "called": set(re.findall(r"(\w+)\(", "\n".join(body))),
        "start": _start(winner, members),
        "arguments": _arguments(winner, layout) if layout else [],
    }
    if layout and layout.formula:
        numbers = [f"double {fields[field]}" for field in layout.formula]
        values["formula"] = _signature("double filter_evaluate", numbers)
        values["row"] = names.claim("row")
        values["row_values"] = f"{{{', '.join(fields[field] for field in layout.formula)}}}"
    return {name: render(name, _FILTERS, **values) for name in ("filter.h", "filter.c")}


def _step(
    winner: Winner,
    graph: Graph,
    wire_names: Mapping[int, str],
    members: Mapping[str, str],
    fields: Mapping[str, str],
    results: Mapping[str, str],
    names: CNames,
) -> list[str]:
    shapes, lines = winner.problem.shapes, []
    if winner.starts:
        starts = [
            syntax.copy(f"state->{members[name]}", fields[field], shapes[name])
            for name, field in winner.starts.items()
        ]
        lines += ["if (!state->started) {", *(f"    {line}" for line in starts), "}"]
    lines.append("state->started = 1;")
    old = []
    for wire, (name, member) in enumerate(members.items()):
        old.append(f"state->{member}")
        # An old value that is handed on as it is must outlast the writing of the new state.
        if wire in graph.outputs:
            old[wire] = names.claim(f"old_{name}")
            lines.append(f"{syntax.declaration(old[wire], shapes[name])};")
            lines.append(syntax.copy(old[wire], f"state->{member}", shapes[name]))
    code = Statements(graph, [*old, *fields.values()], wire_names, names)
    unused = [name for wire, name in enumerate(fields.values(), len(old)) if wire not in code.used]
    lines += [f"(void){name};" for name in unused]
    lines += ["", *code.lines, ""] if code.lines else []
    targets = [f"state->{member}" for member in members.values()]
    targets += [variable if shapes[name] else f"*{variable}" for name, variable in results.items()]
    targets += ["state->covariance"] * bool(winner.problem.covariance)
    for target, output in zip(targets, graph.outputs, strict=True):
        assert output is not None
        lines.append(syntax.copy(target, code.variables[output], graph.shape(output)))
    # A matrix for each step of a whole Kalman filter would overflow a small processor's stack.
    return sharing_arrays(lines) if winner.problem.covariance else lines


def _start(winner: Winner, members: Mapping[str, str]) -> list[str]:
    """The initialisers of the members that do not start at zero."""
    lines = []
    for name, value in winner.state.items():
        if value.any():
            numbers = ", ".join(map(syntax.number, value.ravel().tolist()))
            lines.append(f".{members[name]} = {f'{{{numbers}}}' if value.shape else numbers},")
    return lines


def _arguments(winner: Winner, layout: LogLayout) -> list[str]:
    """What `filter_update` passes for each field."""
    shapes = winner.problem.shapes
    arguments = {GAP: "dt"}
    for field, (array, start) in layout.places.items():
        holder = array if array == "seen" else f"state->{array}"
        first, whole = f"{holder}[{start}]", layout.fills(array, math.prod(shapes[field]))
        arguments[field] = first if not shapes[field] else holder if whole else f"&{first}"
    return [arguments[field] for field in winner.fields]


def _signature(start: str, parameters: list[str]) -> str:
    lines = [f"{start}({parameters[0]}"]
    for parameter in parameters[1:]:
        if len(lines[-1]) + len(parameter) + 4 <= _LINE:
            lines[-1] += f", {parameter}"
        else:
            lines[-1:] = [f"{lines[-1]},", " " * (len(start) + 1) + parameter]
    return "\n".join(lines) + ")"


def _flattened(winner: Winner) -> tuple[Graph, dict[int, str]]:
    """Fixed code, winner, helpers and constants together, and the task's names for their wires.

    The graph takes the state and then the data, and gives the state, the results and any
    covariance.
    """
    problem = winner.problem
    given = [*problem.state, *winner.fields]
    for name in (*given, *winner.results):
        if problem.shapes[name] == STREAM:
            raise InputError(
                f"The winner has no C form: the length of {name!r} changes from call to call, "
                f"and the C has no memory but arrays of fixed size. {_ADVICE}"
            )
    wires = {name: wire for wire, name in enumerate(given)}
    nodes: list[Node] = []
    for name, value in winner.constants.items():
        wires[name] = len(given) + len(nodes)
        nodes.append(Node("constant", (), value.shape, tuple(value.ravel().tolist())))
    names = {wire: name for name, wire in wires.items()}
    for part in winner.parts:
        graph = _lifted(part, [problem.shapes[name] for name in part.inputs])
        moved = [wires[name] for name in part.inputs]
        for node in graph.nodes:
            nodes.append(replace(node, args=tuple(moved[arg] for arg in node.args)))
            moved.append(len(given) + len(nodes) - 1)
        for name, wire in zip(part.outputs, graph.outputs, strict=True):
            if wire is not None:
                wires[name] = moved[wire]
                names.setdefault(moved[wire], f"new_{name}" if name in given else name)
    kept = (*problem.state, *winner.results, *filter(None, [problem.covariance]))
    outputs = tuple(wires[name] for name in kept)
    shapes = tuple(problem.shapes[name] for name in given)
    return Graph(shapes, tuple(nodes), outputs), names


def _lifted(part: Part, inputs: Sequence[Shape]) -> Graph:
    """No helper is declared, so each is inlined from its definition."""
    try:
        return lift("\n\n".join([part.source, *part.helpers]), inputs, part.output_shapes)
    except NotLiftable as error:
        raise InputError(
            f"The winner has no C form: in {part.origin}, {error}. Only straight-line arithmetic "
            f"on arrays of fixed size can be written as C. {_ADVICE}"
        ) from None

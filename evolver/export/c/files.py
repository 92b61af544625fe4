"""`filter.h` and `filter.c` for a winner."""

import math
import re
from collections.abc import Callable, Mapping

from evolver.core.signal import GAP
from evolver.export.c import syntax
from evolver.export.c.flattening import FlatStep, flatten
from evolver.export.c.statements import Statements, functions_called
from evolver.export.c.syntax import CNames
from evolver.export.log_layout import LogLayout, log_layout
from evolver.export.rendering import render
from evolver.export.winner import Winner

# The templates' own names: members of the state, and what is in scope in a step.
_MEMBERS = ("started", "time", "observed", "inputs", "prediction")
_IN_SCOPE = ("state", "i", "j", "k", "copy", "filter_state", "filter_init", "filter_update")
_LINE = 100
_FILTERS: dict[str, Callable[..., str]] = {
    "comment": syntax.comment,
    "declaration": syntax.declaration,
}


def c_files(winner: Winner) -> dict[str, str]:
    problem, layout = winner.problem, log_layout(winner)
    flat = flatten(winner)
    names, member_names = CNames([*_IN_SCOPE, *functions_called(flat.graph)]), CNames(_MEMBERS)
    members = {name: member_names.claim(name) for name in problem.state}
    fields = {name: names.claim(name) for name in winner.fields}
    wishes = ["estimate"] if problem.has_truth else winner.results
    results = dict(zip(winner.results, map(names.claim, wishes), strict=True))
    parameters = ["filter_state *state"]
    for field, name in fields.items():
        parameters.append(f"const double *{name}" if problem.shapes[field] else f"double {name}")
    parameters += [f"double *{name}" for name in results.values()]
    body = _step(winner, flat, members, fields, results, names)
    values = {
        "winner": winner,
        "shapes": problem.shapes,
        "log": layout,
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
    flat: FlatStep,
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
        if wire in flat.graph.outputs:
            old[wire] = names.claim(f"old_{name}")
            lines.append(f"{syntax.declaration(old[wire], shapes[name])};")
            lines.append(syntax.copy(old[wire], f"state->{member}", shapes[name]))
    code = Statements(flat.graph, [*old, *fields.values()], flat.names, names)
    unused = [name for wire, name in enumerate(fields.values(), len(old)) if wire not in code.used]
    lines += [f"(void){name};" for name in unused]
    lines += ["", *code.lines, ""] if code.lines else []
    targets = [f"state->{member}" for member in members.values()]
    targets += [variable if shapes[name] else f"*{variable}" for name, variable in results.items()]
    for target, output in zip(targets, flat.graph.outputs, strict=True):
        assert output is not None
        lines.append(syntax.copy(target, code.variables[output], flat.graph.shape(output)))
    return lines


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

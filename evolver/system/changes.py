"""Changes as text: each is a function whose docstring names its slot.

What is read is only ever lifted. The text that runs is printed from the graph.
"""

import ast
import re
from dataclasses import replace

from evolver.core.graph import Graph
from evolver.core.kalman import ekf_update
from evolver.core.system import (
    INNOVATION,
    MOVE,
    NOISE,
    OBSERVE,
    Change,
    Design,
    Slot,
    System,
)
from evolver.graph.lift import NotLiftable, lift_function, top_level_values
from evolver.graph.lift.interpreter import assigned_names
from evolver.graph.render.expressions import Numpy
from evolver.graph.render.listing import lay_out
from evolver.graph.render.names import Names, identifier
from evolver.graph.render.printing import assignment
from evolver.graph.syntax import names_in
from evolver.system.reading import SystemFile, rejection_of
from sandbox.gate import Rejection
from sandbox.gate.parsing import parse, python_errors_rejected

PLACE = re.compile(r"\s*Changes\s+`?(\w+)(?:\[(\d{1,3})\])?", re.IGNORECASE)
_NOUNS = {OBSERVE: "offset", INNOVATION: "correction", NOISE: "noise"}


def where(system: System, change: Change) -> str:
    """What the change does, in words."""
    return effect_of(system, change.slot, change.column)


def effect_of(system: System, slot: str, column: int | None = None) -> str:
    sensor = system.slots[slot].sensor
    if sensor is None:
        part = "the state" if column is None else f"x[{column}]"
        if slot == MOVE:
            return f"added to the {'rate' if system.is_timed else 'step'} of {part}"
        return f"the share by which the process noise of {part} grows"
    part = sensor.name if column is None else f"{sensor.name}[{column}]"
    if slot == OBSERVE + sensor.name:
        return f"added to what {part} should read"
    if slot == INNOVATION + sensor.name:
        return f"added to the innovation of {part}"
    return f"the share by which the noise of {part} grows"


def named(file: SystemFile, design: Design) -> Design:
    """Each change with a name of its own."""
    names = Names({*file.taken, *design.constants, "moved"})
    for slot in file.system.slots.values():
        for variable in slot.variables:
            names.claim(variable)

    def wish(change: Change) -> str:
        sensor = file.system.slots[change.slot].sensor
        if change.name and not identifier(change.name).startswith(("ekf_", "slopes_of_")):
            return change.name
        if sensor is None:
            return "drift" if change.slot == MOVE else "process_noise"
        return f"{sensor.name}_{_NOUNS[change.slot.removesuffix(sensor.name)]}"

    changes = tuple(replace(one, name=names.claim(wish(one))) for one in design.changes)
    return replace(design, changes=changes)


def change_source(system: System, change: Change) -> str:
    parameters, *steps, result = _listed(change)
    docstring = f'"""Changes {change.place}: {where(system, change)}."""'
    lines = [f"def {change.name}({parameters}):", docstring, *steps, f"return {result}"]
    return "\n    ".join(lines)


def formula(change: Change) -> str:
    return "; ".join(" ".join(line.split()) for line in _listed(change)[1:])


def _listed(change: Change) -> list[str]:
    """The parameters, the statements, and the result."""
    listing = lay_out(change.graph, change.arguments, ["result"])
    # Two names may be alike in plain ASCII, so only one that would hide a built-in is respelt.
    own = enumerate(change.arguments)
    listing.names.update((at, name) for at, name in own if listing.names[at] != f"{name}_")
    notation, last = Numpy(listing.names, listing.truths), listing.graph.outputs[0] or 0
    lines = [", ".join(listing.parameters)]
    for wire, term in listing.steps.items():
        lines += assignment(listing.names[wire], term, notation) if wire != last else []
    result = notation.express(listing.steps[last]).text if listing.steps else listing.names[last]
    return [*lines, result]


def changes_source(file: SystemFile, design: Design) -> str:
    changes = named(file, design).changes
    return "\n\n\n".join(change_source(file.system, change) for change in changes)


def read_design(file: SystemFile, text: str, base: Design) -> Design:
    """The changes in `text`, with the constants of `base`, but for those that `text` sets.

    So it reads a model's reply and a filter's whole file alike. Raises `Rejection`.
    """
    with python_errors_rejected():
        module, system = parse(text), file.system
        placed, assigned = _placed(file, module), set(assigned_names(module))
    # A change may use whatever the system file defines.
    whole = [*file.module.body, *module.body]
    try:
        values = top_level_values(ast.Module(whole, []))
    except NotLiftable as reason:
        raise rejection_of(reason) from None
    constants = dict(base.constants)
    given = constants.keys() & values.keys() & assigned
    for name in sorted(given):
        if values[name].shape != constants[name].shape:
            raise Rejection(None, f"{name} must keep its shape, {constants[name].shape}")
        constants[name] = values[name]
    changes = tuple(
        _change(system, ast.Module([*whole, function], []), function, place)
        for function, place in placed
    )
    if not changes and not given:
        raise Rejection(None, f"there is no change. {_form(system)}")
    return Design(constants, changes)


def _placed(file: SystemFile, module: ast.Module) -> list[tuple[ast.FunctionDef, re.Match[str]]]:
    """The changes, with their slots. A function that would have no effect is refused."""
    functions = [one for one in module.body if isinstance(one, ast.FunctionDef)]
    own, placed = file.functions, {}
    for function in functions:
        place = PLACE.match(ast.get_docstring(function) or "")
        if place and function.name not in own:
            placed[function.name, *place.groups()] = function, place
    names, used = {name for name, *_ in placed}, names_in(module)
    for function in {one.name: one for one in functions}.values():  # The last of a name counts.
        name, line = function.name, function.lineno
        if name in own and _outline(function, names) != _outline(own[name], names):
            cause = f"{name} is the system's own function, and cannot be edited. Use a slot"
            raise Rejection(line, f"{cause}. {_form(file.system)}")
        is_step = ekf_update.__name__ in names_in(function)
        if not (name in own or name in names or name in used or is_step):
            raise Rejection(line, f"{name} names no slot. {_form(file.system)}")
    return list(placed.values())


def _outline(function: ast.FunctionDef, changes: set[str]) -> list[str]:
    """What it computes, but for calls to `changes` that are added to its result."""
    body, result = function.body[ast.get_docstring(function) is not None :], None
    if isinstance(last := function.body[-1], ast.Return):
        body, result = body[:-1], last.value
    while True:
        match result, body[-1:]:
            case ast.BinOp(left, ast.Add(), right), _ if names_in(right) & changes:
                result = left
            case ast.Call(ast.Attribute(_, "array"), [inner], []), _:
                result = inner
            case ast.Name(name), [ast.Assign([ast.Name(target)], value)] if name == target:
                result, body = value, body[:-1]
            case _:
                return [ast.dump(one) for one in (*body, result) if one]


def _form(system: System) -> str:
    docstring = f'"""Changes {OBSERVE}{system.sensors[0].name}."""'
    return f"A change is a new function that returns only what is added: def offset(x): {docstring}"


def _change(
    system: System, module: ast.Module, function: ast.FunctionDef, place: re.Match[str]
) -> Change:
    line, column = function.lineno, None if place[2] is None else int(place[2])
    if (slot := system.slots.get(place[1])) is None:
        raise Rejection(line, f"there is no such slot. The slots are {', '.join(system.slots)}")
    if column is not None and column >= (slot.shape or (1,))[0]:
        raise Rejection(line, f"{slot.name} has no column {column}")
    column = column if slot.shape else None
    known = slot.variables | {name: one.shape for name, one in system.guesses.items()}
    spelt = {identifier(name): name for name in known} | {name: name for name in known}
    given = [arg.arg for arg in (*function.args.posonlyargs, *function.args.args)]
    if not set(given) <= spelt.keys():
        offer = ", ".join(slot.variables)
        raise Rejection(line, f"a change to {slot.name} may take only these arguments: {offer}")
    # The system's constants may be read without being asked for.
    free = [name for name in system.guesses if name not in given]
    arguments = [*(spelt[name] for name in given), *free]
    shapes = [known[name] for name in arguments]
    try:
        graph, _ = lift_function(
            module,
            function.name,
            shapes[: len(given)],
            dict(zip(free, shapes[len(given) :], strict=True)),
        )
    except NotLiftable as reason:
        raise rejection_of(reason) from None
    graph = replace(graph, outputs=graph.outputs[:1]).pruned()
    _check_result(slot, column, graph, line)
    return Change(slot.name, column, tuple(arguments), graph, function.name).trimmed()


def _check_result(slot: Slot, column: int | None, graph: Graph, line: int) -> None:
    shape = graph.shape(graph.outputs[0] or 0)
    if shape and (column is not None or shape != slot.shape):
        allowed = f"1 or {slot.shape[0]} numbers" if slot.shape and column is None else "one number"
        raise Rejection(line, f"this change must give {allowed}, and gives the shape {shape}")

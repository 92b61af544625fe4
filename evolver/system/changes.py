"""Changes as text: each is a function whose docstring names its slot.

What is read is only ever lifted. The text that runs is printed from the graph.
"""

import ast
import re
from dataclasses import replace

import numpy as np

from evolver.core.graph import Graph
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
from evolver.graph.render.expressions import Numpy
from evolver.graph.render.listing import lay_out
from evolver.graph.render.names import Names, identifier
from evolver.graph.render.printing import assignment
from evolver.graph.syntax import names_in
from evolver.system.reading import SystemFile
from sandbox.gate import Rejection
from sandbox.gate.parsing import parse

_PLACE = re.compile(r"\s*Changes\s+`?(\w+)(?:\[(\d{1,3})\])?", re.IGNORECASE)
_NOUNS = {OBSERVE: "offset", INNOVATION: "correction", NOISE: "noise"}


def where(system: System, change: Change) -> str:
    """What the change does, in words."""
    sensor = system.slots[change.slot].sensor
    if sensor is None:
        part = "the state" if change.column is None else f"x[{change.column}]"
        if change.slot == MOVE:
            return f"added to the {'rate' if system.is_timed else 'step'} of {part}"
        return f"the share by which the process noise of {part} grows"
    part = sensor.name if change.column is None else f"{sensor.name}[{change.column}]"
    if change.slot == OBSERVE + sensor.name:
        return f"added to what {part} should read"
    if change.slot == INNOVATION + sensor.name:
        return f"added to the innovation of {part}"
    return f"the share by which the noise of {part} grows"


def named(file: SystemFile, design: Design) -> Design:
    """Each change with a name of its own."""
    names = Names({*file.taken, *design.constants})
    for slot in file.system.slots.values():
        for variable in slot.variables:
            names.claim(variable)

    def wish(change: Change) -> str:
        sensor = file.system.slots[change.slot].sensor
        if change.name and not change.name.startswith(("ekf_", "slopes_of_")):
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
    module, system = parse(text), file.system
    functions = [one for one in module.body if isinstance(one, ast.FunctionDef)]
    try:
        values = top_level_values(module)
    except NotLiftable as reason:
        raise _rejection(reason) from None
    constants = dict(base.constants)
    for name in constants.keys() & values.keys():
        if values[name].shape != constants[name].shape:
            raise Rejection(None, f"{name} must keep its shape, {constants[name].shape}")
        constants[name] = values[name]
    changes = []
    for function in functions:
        found = _PLACE.match(ast.get_docstring(function) or "")
        if found and function.name not in file.functions:
            changes.append(_change(system, module, function, found, constants))
    if not changes and constants.keys().isdisjoint(values):
        example = f'"""Changes {list(system.slots)[2]}."""'
        raise Rejection(None, f"no function has a docstring that names its slot, as in {example}")
    return Design(constants, tuple(changes))


def _change(
    system: System,
    module: ast.Module,
    function: ast.FunctionDef,
    place: re.Match[str],
    constants: dict[str, np.ndarray],
) -> Change:
    line, column = function.lineno, None if place[2] is None else int(place[2])
    if (slot := system.slots.get(place[1])) is None:
        raise Rejection(line, f"there is no such slot. The slots are {', '.join(system.slots)}")
    if column is not None and column >= (slot.shape or (1,))[0]:
        raise Rejection(line, f"{slot.name} has no column {column}")
    column = column if slot.shape else None
    known = slot.variables | {name: constants[name].shape for name in system.guesses}
    spelt = {identifier(name): name for name in known} | {name: name for name in known}
    given = [arg.arg for arg in (*function.args.posonlyargs, *function.args.args)]
    if not set(given) <= spelt.keys():
        offer = ", ".join(slot.variables)
        raise Rejection(line, f"a change to {slot.name} may take only these arguments: {offer}")
    # The system's constants may be read without being asked for.
    free = [name for name in system.guesses if name in names_in(module) and name not in given]
    stated = ast.parse("\n".join(f"{name} = 0" for name in free)).body
    arguments = [*(spelt[name] for name in given), *free]
    shapes = [known[name] for name in arguments]
    try:
        graph, _ = lift_function(
            ast.Module([*stated, *module.body], []),
            function.name,
            shapes[: len(given)],
            dict(zip(free, shapes[len(given) :], strict=True)),
        )
    except NotLiftable as reason:
        raise _rejection(reason) from None
    graph = replace(graph, outputs=graph.outputs[:1]).pruned()
    _check_result(slot, column, graph, line)
    return Change(slot.name, column, tuple(arguments), graph, function.name).trimmed()


def _check_result(slot: Slot, column: int | None, graph: Graph, line: int) -> None:
    shape = graph.shape(graph.outputs[0] or 0)
    if shape and (column is not None or shape != slot.shape):
        allowed = f"1 or {slot.shape[0]} numbers" if slot.shape and column is None else "one number"
        raise Rejection(line, f"this change must give {allowed}, and gives the shape {shape}")


def _rejection(reason: NotLiftable) -> Rejection:
    if found := re.fullmatch(r"line (\d+): (.*)", str(reason), re.DOTALL):
        return Rejection(int(found[1]), found[2])
    return Rejection(None, str(reason))

"""Prints a graph as a numpy function for a person to read."""

import textwrap
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from types import MappingProxyType

from evolver.core.graph import Graph
from evolver.core.operations import DEFINITIONS
from evolver.core.problem import Problem
from evolver.graph.render.expressions import Arithmetic, Numpy
from evolver.graph.render.listing import Listing, lay_out
from evolver.graph.render.names import Names, identifier
from evolver.graph.render.roles import role_names
from evolver.graph.render.terms import Term
from evolver.graph.syntax import helpers_needed

_LINE = 96  # in a function's body


def to_source(
    graph: Graph,
    *,
    name: str = "f",
    inputs: Sequence[str] | None = None,
    outputs: Sequence[str] | None = None,
    helpers: Mapping[str, str] = MappingProxyType({}),
) -> str:
    """A file that needs numpy alone: the `helpers` that the graph calls, then its function.

    Parameters are called i1, i2, ... and results o1, o2, ... unless names are given. Other values
    are t1, t2, ... An unchecked output is returned as None.
    """
    if inputs is None:
        inputs = [f"i{number + 1}" for number in range(len(graph.inputs))]
    if outputs is None:
        outputs = [f"o{number + 1}" for number in range(len(graph.outputs))]
    return _file(lay_out(graph, inputs, outputs), name, helpers)


def task_listing(graph: Graph, problem: Problem) -> Listing:
    """With the task's names, and telling ones for all other values."""
    return lay_out(graph, problem.inputs, problem.outputs, partial(role_names, problem))


def task_source(graph: Graph, problem: Problem, name: str) -> str:
    """`to_source` with the task's names and telling ones. No prompt may show it."""
    helpers = {helper.name: helper.source for helper in problem.helpers}
    listing = task_listing(graph, problem)
    return _file(listing, name, helpers, " ".join(_remarks(listing, problem)))


def _remarks(listing: Listing, problem: Problem) -> Iterator[str]:
    """What the return statement does not show by itself."""
    results = dict(zip(problem.outputs, listing.graph.outputs, strict=True))
    if unread := [identifier(output) for output, wire in results.items() if wire is None]:
        yield f"None stands for what the task never reads: {', '.join(unread)}."
    moves = [
        f"the next {identifier(output)} is this step's {listing.names[wire]}"
        for output, wire in results.items()
        if output in problem.state
        and wire is not None
        and wire < len(problem.inputs)
        and problem.inputs[wire] != output
    ]
    if moves:
        yield f"State is handed on: {', '.join(moves)}."


def assignment(name: str, term: Term, notation: Arithmetic) -> list[str]:
    """One statement. A long sum has a line for each term, and a long matrix for each row."""
    summands = notation.summands(term)
    line = f"{name} = {' '.join(summands)}"
    if len(line) <= _LINE:
        return [line]
    if term.op == "constant":
        return line.replace("], [", "],\n" + " " * (line.find("[") + 1) + "[").split("\n")
    return [f"{name} = (", *(f"    {summand}" for summand in summands), ")"]


def _file(listing: Listing, name: str, helpers: Mapping[str, str], remark: str = "") -> str:
    names, notation = listing.names, Numpy(listing.names, listing.truths)
    lines = [f"def {Names(helpers).claim(name)}({', '.join(listing.parameters)}):"]
    for wire, term in listing.steps.items():
        lines += assignment(names[wire], term, notation)
    lines += textwrap.wrap(remark, _LINE, initial_indent="# ", subsequent_indent="# ")
    results = ["None" if wire is None else names[wire] for wire in listing.graph.outputs]
    lines.append(f"return {', '.join(results)}")
    definitions = [DEFINITIONS[op].strip() for op in listing.geometry]
    definitions += helpers_needed(listing.helpers, helpers)
    return "\n\n\n".join(["import numpy as np", *definitions, "\n    ".join(lines)]) + "\n"

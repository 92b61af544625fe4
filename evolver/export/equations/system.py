"""A graph as a system of equations, in the names that its user knows, and how each is typeset."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from xml.etree.ElementTree import Element

from evolver.core.graph import Graph
from evolver.export.equations.mathml import leaf, node, words
from evolver.export.equations.typesetting import Typesetter, is_array, is_elementwise
from evolver.graph.render.listing import Listing
from evolver.graph.render.printing import task_listing
from evolver.graph.render.terms import ONE, ZERO, Term
from evolver.task.step.task import Task
from evolver.text import printable

PRIME = "\N{PRIME}"
_MEANINGS = {
    "vector.unit": "unit(a) is a scaled to length 1.",
    "vector.rotate": "rotate(a, b) turns a about b, through as many radians as b is long.",
    "index": "Elements are counted from 0.",
}

_LONGEST = 48
_SMALL = """alpha beta gamma delta epsilon zeta eta theta kappa lambda mu nu xi rho sigma tau
upsilon phi chi psi omega"""
_CAPITAL = "Gamma Delta Theta Lambda Xi Sigma Phi Psi Omega"
# There is no pi, since a column of that name must not look like the constant.
GREEK = {
    name: unicodedata.lookup(f"GREEK {case} LETTER {name.lower().replace('lambda', 'lamda')}")
    for case, names in (("SMALL", _SMALL), ("CAPITAL", _CAPITAL))
    for name in names.split()
}
_LETTER = "|".join([*GREEK, *GREEK.values(), "[A-Za-z]"])
_SUBSCRIPTED = re.compile(rf"({_LETTER})(?:_?([0-9]+)|_([A-Za-z0-9_]+))?")
# Words, perhaps with a unit. Anything else could be misread as part of the formula.
_PLAIN = re.compile(r"[^\W\d][\w ]*([(\[][^()\[\]]*[)\]])?")


@dataclass(frozen=True)
class Equation:
    left: Element
    summands: list[Element]


@dataclass(frozen=True)
class System:
    """`notes` are plain sentences that explain the notation."""

    equations: list[Equation]
    notes: list[str]


def system_of(graph: Graph, task: Task) -> System:
    problem, columns = task.problem, column_names(task)
    listing = task_listing(graph, problem)

    def result(name: str) -> Element:
        plain = symbol(columns.get(name, name))
        return node("mrow", plain, leaf("mi", PRIME)) if name in problem.inputs else plain

    symbols = {wire: symbol(name) for wire, name in listing.names.items()}
    symbols |= {wire: symbol(columns.get(n, n)) for wire, n in enumerate(problem.inputs)}
    owners, copies = dict(enumerate(problem.inputs)), []
    for name, wire in zip(problem.outputs, listing.graph.outputs, strict=True):
        if wire is None or owners.get(wire) == name:
            continue
        if wire in owners:
            copies.append(Equation(result(name), [symbols[wire]]))
        else:
            owners[wire], symbols[wire] = name, result(name)
    typesetter = Typesetter(symbols)
    equations = [Equation(symbols[w], typesetter.summands(t)) for w, t in listing.steps.items()]
    equations += copies
    return System(equations, list(_notes(listing, task, columns, equations)))


def _notes(
    listing: Listing, task: Task, columns: Mapping[str, str], equations: Sequence[Equation]
) -> Iterator[str]:
    if any(PRIME in one.left.itertext() for one in equations):
        yield "A prime marks a variable's new value."
    elif not equations:
        yield "Every variable keeps its value."
    if spec := task.csv:
        held = spec.columns | {task.problem.scored: spec.truth or []}
        for name, names in held.items():
            if names and name not in columns and names != [name]:
                verb = "estimates" if name == task.problem.scored else "holds"
                yield f"{name} {verb} {', '.join(map(_shown, names))}."
    terms = [part for term in listing.steps.values() for part in _walk(term)]
    if any(map(_acts_on_elements, terms)):
        yield "Circled dots, fractions, powers and functions act on each element of an array."
    if listing.truths & listing.steps.keys() or any(t.args[1:] == (ONE, ZERO) for t in terms):
        yield "A comparison in square brackets is 1 where it holds, and else 0."
    yield from (text for op, text in _MEANINGS.items() if any(term.op == op for term in terms))
    for helper in sorted(listing.helpers):
        yield f"{helper} is the task's helper."


def _walk(term: Term) -> Iterator[Term]:
    yield term
    for arg in term.args:
        yield from _walk(arg)


def _acts_on_elements(term: Term) -> bool:
    """Whether it does what the algebra of matrices has no sign for."""
    arrays = [arg for arg in term.args if is_array(arg)]
    if term.op == "divide":
        return is_array(term.args[1])
    if term.op == "multiply":
        return len(arrays) > 1
    return bool(arrays) and is_elementwise(term) and term.op not in ("add", "negative")


def column_names(task: Task) -> dict[str, str]:
    """The column of the task's table that each scalar variable is, where it is one."""
    if task.csv is None:
        return {}
    problem = task.problem
    columns = task.csv.columns | ({} if problem.state else {problem.scored: task.csv.truth or []})
    found = {
        name: held[0] for name, held in columns.items() if held and problem.shapes.get(name) == ()
    }
    counts = Counter([*found.values(), *(problem.shapes.keys() - found.keys())])
    return {name: column for name, column in found.items() if counts[column] == 1}


def symbol(name: str) -> Element:
    """A letter with its subscript, as in x_pred or theta1, or else the name as text."""
    if name.startswith("delta_") and _SUBSCRIPTED.fullmatch(rest := name.removeprefix("delta_")):
        return node("mrow", leaf("mi", GREEK["Delta"], mathvariant="normal"), symbol(rest))
    if match := _SUBSCRIPTED.fullmatch(name):
        letter, digits, word = match.groups()
        base = leaf("mi", GREEK.get(letter, letter))
        if digits or word:
            return node("msub", base, leaf("mn", digits) if digits else words(word))
        return base
    if match := re.fullmatch("([A-Za-z]{2,20})_([0-9]+)", name):
        return node("msub", words(match[1]), leaf("mn", match[2]))
    text = _shown(name)
    return words(text if _PLAIN.fullmatch(text) else f"“{text}”")


def _shown(name: str) -> str:
    """On one line, with nothing invisible, and not too long."""
    text = printable(" ".join(name.split()))
    return text if len(text) <= _LONGEST else f"{text[: _LONGEST - 12]}…{text[-11:]}"

"""From a graph to SymPy expressions of bounded size. They are built from objects, not from text."""

from collections.abc import Iterator, Sequence

import sympy

from evolver.core.graph import Graph, Node
from evolver.graph.rewrite.algebra import NONLINEAR
from evolver.graph.rewrite.simplifying import use_counts, wired

_ARITHMETIC = NONLINEAR | {"add", "subtract", "negative", "scale"}
# A value that is used twice counts twice, and a power as often as its exponent says. Without this
# bound, a few squarings would make an expression that no library can finish.
_MOST_STEPS = 48
_SMALLEST, _LARGEST = 1e-300, 1e300


def symbol(wire: int) -> sympy.Symbol:
    return sympy.Symbol(f"w{wire:04}", positive=True)


def wire_of(name: sympy.Symbol) -> int:
    return int(name.name[1:])


def number(value: float) -> sympy.Number:
    """Small integers and halves are exact, so that they cancel and count as exponents."""
    if abs(value) <= _MOST_STEPS and (2 * value).is_integer():
        return sympy.Rational(int(2 * value), 2)
    return sympy.Float(value)


def expressions(graph: Graph) -> Iterator[tuple[int, sympy.Expr]]:
    """Each largest piece of arithmetic that is more than a sum, in the symbols of other wires.

    Values that are needed elsewhere are first kept whole, and then opened up too.
    """
    uses = use_counts(graph)
    shared = {wire for wire in wired(graph) if uses[wire] > 1}
    for whole in (shared, set()) if shared else (shared,):
        yield from _pieces(graph, whole)


def _pieces(graph: Graph, whole: set[int]) -> Iterator[tuple[int, sympy.Expr]]:
    found: dict[int, sympy.Expr] = {}
    steps: dict[int, float] = {}
    nonlinear: set[int] = set()
    ends = {*graph.outputs, *whole}
    for wire, node in wired(graph).items():
        if node.op == "constant" and not node.shape:
            found[wire], steps[wire] = number(node.numbers[0]), 0
            continue
        opened = [arg for arg in node.args if arg in found and not (arg in whole and steps[arg])]
        count = 1 + sum(steps[arg] for arg in opened)
        count *= max(1, abs(node.numbers[0])) if node.op == "math.power" else 1
        if node.op in _ARITHMETIC and count <= _MOST_STEPS:
            value = _applied(node, [found[a] if a in opened else symbol(a) for a in node.args])
            if _is_ordinary(value):
                found[wire], steps[wire] = value, count
                if node.op in NONLINEAR or nonlinear.intersection(opened):
                    nonlinear.add(wire)
                continue
        ends.update(node.args)
    return ((wire, found[wire]) for wire in sorted(nonlinear & ends) if steps[wire] > 1)


def _applied(node: Node, args: Sequence[sympy.Expr]) -> sympy.Expr:
    a, b = args[0], args[-1]
    match node.op:
        case "add":
            return a + b
        case "subtract":
            return a - b
        case "negative":
            return -a
        case "scale":
            return number(node.numbers[0]) * a
        case "multiply":
            return a * b
        case "divide":
            return a * b**-1
        case "math.power":
            return a ** number(node.numbers[0])
        case "sqrt":
            return sympy.sqrt(a)
        case "exp":
            return sympy.exp(a)
    return sympy.log(a)


def _is_ordinary(value: sympy.Expr) -> bool:
    """Whether it is real, and has only numbers that float64 holds and exponents within bounds."""
    for part in sympy.preorder_traversal(value):
        if part.is_Pow and not (part.exp.is_Number and abs(part.exp) <= _MOST_STEPS):
            return False
        if part.is_Atom and not (part.is_Symbol or part is sympy.E or part.is_zero):
            if not ((part.is_Float or part.is_Rational) and _SMALLEST < abs(part) < _LARGEST):
                return False
        elif part.is_Function and part.args[0].is_number and not abs(part.args[0]) < _MOST_STEPS:
            return False
    return True

"""Formulas as graphs of a task's operations, and graphs as formulas."""

from collections.abc import Collection, Sequence

from evolver.confined.formulas import algebra
from evolver.confined.formulas.rows import FUNCTIONS
from evolver.confined.formulas.terms import ODD, SUM, Factor, Term
from evolver.core.graph import Graph, Node
from evolver.core.operations import Shape
from evolver.core.powers import PowerWriter

# Where each of a formula's inputs comes from: a graph's input, and its place there if a vector.
Column = tuple[int, int | None]

_MOST_TERMS = 40


def to_formula(graph: Graph, output: int, columns: Sequence[Column]) -> Term | None:
    """None if it has other operations than a formula can, or is large without its shared steps."""
    units = {
        column: Term(1.0, tuple(float(column == other) for other in columns)) for column in columns
    }
    terms = [units.get((wire, None)) for wire in range(len(graph.inputs))]
    for node in graph.nodes:
        args = [term for arg in node.args if (term := terms[arg])]
        if node.op == "index":
            term = units.get((node.args[0], node.position))
        else:
            is_known = len(args) == len(node.args) and not node.shape
            term = _applied(node, args, len(columns)) if is_known else None
        terms.append(term if term and sum(1 for _ in term.walk()) <= _MOST_TERMS else None)
    wire = graph.outputs[output]
    return None if wire is None else terms[wire]


def _applied(node: Node, args: list[Term], inputs: int) -> Term | None:
    match node.op, args:
        case "constant", _:
            return algebra.constant(node.numbers[0], inputs)
        case "assign", [a]:
            return a
        case "scale" | "negative", [a]:
            return a.times(node.numbers[0] if node.numbers else -1.0)
        case "add" | "subtract", [a, b]:
            return algebra.applied(SUM, [a, b.times(1.0 if node.op == "add" else -1.0)])
        case "multiply" | "divide", [a, b]:
            return algebra.product(a, b, 1.0 if node.op == "multiply" else -1.0)
        case "math.power" | "sqrt", [a]:
            return algebra.applied(SUM, [a], node.numbers[0] if node.numbers else 0.5)
        case op, [a] if op in FUNCTIONS:
            return algebra.applied(op, [a])
    return None


class GraphWriter:
    """Writes a formula in few operations. `operations` says whether a power may be one."""

    def __init__(
        self, inputs: Sequence[Shape], columns: Sequence[Column], operations: Collection[str]
    ) -> None:
        self._inputs, self._columns, self._operations = tuple(inputs), columns, operations
        self._wires: dict[Node, int] = {}
        self._powers = PowerWriter(self._node, self._constant, operations)

    def graph(self, formula: Term, is_output: Sequence[bool]) -> Graph:
        options = [self._term(formula)]
        if algebra.is_plain_sum(formula):  # The common factor may as well go into each term.
            outer = formula._replace(factors=())
            options.insert(
                0, self._sum([algebra.product(outer, one) for one in formula.factors[0].terms])
            )
        nodes = tuple(self._wires)
        self._wires = {}
        graphs = (
            Graph(self._inputs, nodes, tuple(wire if one else None for one in is_output)).pruned()
            for wire in options
        )
        return min(graphs, key=lambda graph: graph.size)

    def _node(self, op: str, *args: int, numbers: tuple[float, ...] = (), position: int = 0) -> int:
        node = Node(op, args, (), numbers, position)
        return self._wires.setdefault(node, len(self._inputs) + len(self._wires))

    def _constant(self, number: float) -> int:
        return self._node("constant", numbers=(number,))

    def _sum(self, terms: Sequence[Term]) -> int:
        first, *others = sorted(terms, key=lambda one: (one.coefficient < 0, one.is_constant))
        total = self._term(first)
        for term in others:
            if term.coefficient < 0 and "subtract" in self._operations:
                total = self._node("subtract", total, self._term(term.times(-1)))
            else:
                total = self._node("add", total, self._term(term))
        return total

    def _term(self, term: Term) -> int:
        coefficient = term.coefficient
        powers = [
            (wire if place is None else self._node("index", wire, position=place), exponent)
            for (wire, place), exponent in zip(self._columns, term.exponents, strict=True)
            if exponent
        ]
        for factor in term.factors:
            if coefficient < 0 and _can_turn(factor):
                coefficient = -coefficient
                factor = factor._replace(terms=tuple(one.times(-1) for one in factor.terms))
            inner = self._sum(factor.terms)
            powers.append(
                (self._node(factor.function, inner) if factor.function else inner, factor.power)
            )
        coefficient, wire = self._powers.fraction(coefficient, powers)
        return wire if coefficient == 1 else self._node("scale", wire, numbers=(coefficient,))


def _can_turn(factor: Factor) -> bool:
    """Whether the factor can take a minus sign for nothing, as a - b becomes b - a."""
    is_odd = factor.function in (SUM, *ODD)
    return is_odd and factor.power % 2 == 1 and any(one.coefficient < 0 for one in factor.terms)

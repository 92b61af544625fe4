"""A graph written out operation for operation, as prompts show it.

A model learns from a parent which operations its task has, so `a + a` must not become `2 * a`. The
paper's prompts also stay the same to the letter, however programs are printed for people.
"""

from collections.abc import Sequence

from evolver.core.graph import Graph, Node
from evolver.core.operations import DEFINITIONS, OPERATIONS
from evolver.graph.render.expressions import (
    Binding,
    Expression,
    function_of,
    nested_list,
    remainder,
)
from evolver.graph.render.names import Names
from evolver.graph.render.numerals import shortest
from evolver.graph.render.scheduling import Scheduler, conditions, operands

_WIDTH = 64  # A longer expression is split over statements.
_SIGNS = {op: one.sign for op, one in OPERATIONS.items() if one.sign}


def transcript(graph: Graph) -> str:
    """With neutral names and no comment, and without the helpers that the graph calls."""
    graph = graph.pruned()
    definitions = [
        text.strip() for op, text in DEFINITIONS.items() if any(op == n.op for n in graph.nodes)
    ]
    return "\n\n\n".join(["import numpy as np", *definitions, _Function(graph).text()]) + "\n"


class _Function(Scheduler):
    def __init__(self, graph: Graph) -> None:
        super().__init__(graph)
        self._truths, self._names = conditions(graph), Names(node.op for node in graph.nodes)
        self._variables = {w: self._names.claim(f"i{w + 1}") for w in range(len(graph.inputs))}
        outputs = reversed([*enumerate(graph.outputs, 1)])
        self._results = {wire: f"o{number}" for number, wire in outputs if wire is not None}
        self._schedule(self._results)

    def text(self) -> str:
        names, variables, results = self._names, self._variables, self._results
        parameters = (variables[wire] for wire in range(len(self._graph.inputs)))
        lines = [f"def f({', '.join(parameters)}):"]
        for wire in sorted(self._nodes.keys() & variables.keys()):
            variables[wire] = names.claim(results[wire]) if wire in results else names.numbered("t")
            lines.append(f"{variables[wire]} = {self._expression(wire).text}")
        returned = ("None" if wire is None else variables[wire] for wire in self._graph.outputs)
        return "\n    ".join([*lines, f"return {', '.join(returned)}"])

    def _store(self, wire: int) -> None:
        self._variables[wire] = self._results.get(wire, "t0")  # Others are numbered at the end.

    def _width(self, wire: int) -> int:
        return len(self._expression(wire).text)

    def _is_too_long(self, wire: int) -> bool:
        return self._width(wire) > _WIDTH

    def _is_inlined(self, wire: int) -> bool:
        return wire not in self._variables

    def _is_plain(self, wire: int) -> bool:
        node = self._nodes[wire]
        if node.op in ("transpose", "index"):
            return node.args[0] in self._variables
        return node.op == "constant" and not node.shape

    def _expression(self, wire: int) -> Expression:
        args = [
            Expression(self._variables[arg], boolean=arg in self._truths)
            if arg in self._variables
            else self._expression(arg)
            for arg in operands(self._graph, self._nodes[wire])
        ]
        return _express(self._nodes[wire], args, is_truth=wire in self._truths)


def _express(node: Node, args: Sequence[Expression], *, is_truth: bool) -> Expression:
    match node.op, args:
        case "constant", _ if node.shape:
            elements = [_number(number).text for number in node.numbers]
            return Expression(f"np.array({nested_list(elements, node.shape)})")
        case "constant", _:
            return _number(node.numbers[0])
        case "identity", _:
            return Expression(f"np.eye({f'len({args[0].text})' if args else node.shape[0]})")
        case "math.mod", (a, b):
            return remainder(a, b)
        case op, (a, b) if op in _SIGNS:
            return _infix(_SIGNS[op], a, b)
        case "scale", (a,):
            return _infix("*", _number(node.numbers[0]), a)
        case "math.power", (a,):
            exponent = _number(node.numbers[0]).text.removesuffix(".0")
            return Expression(f"{a.at_least(Binding.ATOM)}**{exponent}", Binding.POWER)
        case "negative", (a,):
            return Expression(f"-{a.at_least(Binding.ATOM)}", Binding.SIGN)
        case "transpose" | "index", (a,):
            suffix = ".T" if node.op == "transpose" else f"[{node.position}]"
            return Expression(a.at_least(Binding.ATOM) + suffix)
        case "concatenate", (a, b):
            return Expression(f"np.hstack(({a.text}, {b.text}))")
        case "less", (a, b):
            test = Expression(f"{a.text} < {b.text}", Binding.COMPARISON, boolean=True)
            return test if is_truth else Expression(f"np.where({test.text}, 1.0, 0.0)")
        case "select", (test, a, b) if not test.boolean:
            args = [Expression(f"{test.text} > 0"), a, b]
    return Expression(f"{function_of(node.op)}({', '.join(arg.text for arg in args)})")


def _infix(sign: str, a: Expression, b: Expression) -> Expression:
    binding = Binding.SUM if sign in "+-" else Binding.PRODUCT
    if sign == "+" and b.binding == Binding.SUM < a.binding:
        a, b = b, a
    if binding == Binding.SUM < b.binding and b.text.startswith("-"):
        sign, b = "-" if sign == "+" else "+", Expression(b.text[1:], b.binding)
    # Rounding makes nothing associative, so a right operand of the same level keeps its brackets.
    return Expression(f"{a.at_least(binding)} {sign} {b.at_least(binding + 1)}", binding)


def _number(value: float) -> Expression:
    text = repr(shortest(abs(value))).replace("inf", "np.inf").replace("nan", "np.nan")
    return Expression(f"-{text}", Binding.SIGN) if value < 0 else Expression(text)

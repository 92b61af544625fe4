"""A graph written out operation for operation, as prompts show it.

A model learns from a parent which operations its task has, so `a + a` must not become `2 * a`. The
paper's prompts also stay the same to the letter, however programs are printed for people.
"""

from collections import Counter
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

_WIDTH = 64  # A longer expression is split over statements.
_SIGNS = {op: one.sign for op, one in OPERATIONS.items() if one.sign}


def transcript(graph: Graph) -> str:
    """With neutral names and no comment, and without the helpers that the graph calls."""
    graph = graph.pruned()
    nodes = dict(enumerate(graph.nodes, len(graph.inputs)))
    names = Names(node.op for node in graph.nodes)
    variables = {wire: names.claim(f"i{wire + 1}") for wire in range(len(graph.inputs))}
    header = f"def f({', '.join(variables.values())}):"
    results = {w: f"o{n}" for n, w in reversed(list(enumerate(graph.outputs, 1))) if w in nodes}
    numeric = {arg for node in graph.nodes for arg in node.args[node.op == "select" :]}
    truths = {wire for wire, node in nodes.items() if node.op == "less"} - numeric - results.keys()

    def operand(wire: int) -> Expression:
        if wire in variables:
            return Expression(variables[wire], boolean=wire in truths)
        return expression(wire)

    def expression(wire: int) -> Expression:
        node = nodes[wire]
        args = node.args
        if node.op == "identity":
            args = tuple(n for n, one in enumerate(graph.inputs) if one[:1] == node.shape[:1])[:1]
        return _express(node, [operand(arg) for arg in args], is_truth=wire in truths)

    uses = Counter(arg for node in graph.nodes for arg in node.args)
    for wire, node in nodes.items():
        while len(expression(wire).text) > _WIDTH and set(node.args) - variables.keys():
            inlined = [arg for arg in node.args if arg not in variables]
            variables[max(inlined, key=lambda arg: len(operand(arg).text))] = "t0"
        plain = node.op in ("transpose", "index") and node.args[0] in variables
        plain |= node.op == "constant" and not node.shape
        if wire in results or (uses[wire] > 1 and not plain):
            variables[wire] = results.get(wire, "t0")
    lines = [header]
    for wire in sorted(nodes.keys() & variables.keys()):
        variables[wire] = names.claim(results[wire]) if wire in results else names.numbered("t")
        lines.append(f"{variables[wire]} = {expression(wire).text}")
    returned = ("None" if wire is None else variables[wire] for wire in graph.outputs)
    function = "\n    ".join([*lines, f"return {', '.join(returned)}"])
    used = {node.op for node in graph.nodes}
    definitions = [text.strip() for op, text in DEFINITIONS.items() if op in used]
    return "\n\n\n".join(["import numpy as np", *definitions, function]) + "\n"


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

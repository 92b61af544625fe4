"""A graph as C statements: one loop for each value that needs memory, and the rest inlined."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from itertools import count

from evolver.core.graph import Graph, Node
from evolver.core.operations import OPERATIONS, Shape
from evolver.export.c import syntax
from evolver.export.c.syntax import CNames, Index
from evolver.graph.render.expressions import Binding, Expression
from evolver.graph.render.scheduling import Scheduler

# An expression longer than this is split over statements.
_WIDTH = 64
_TEMPORARY = re.compile(r"(?<!->)\bt\d+\b")
_AS_NUMBER = " ? 1.0 : 0.0)"

_BINDINGS = {"+": Binding.SUM, "-": Binding.SUM, "*": Binding.PRODUCT, "/": Binding.PRODUCT}
# These only choose among their argument's elements, so they cost nothing to repeat.
_VIEWS = ("assign", "transpose", "index")
# Operations that a function in routines.c carries out on whole arrays.
_ROUTINES = {op for op, one in OPERATIONS.items() if one.c.endswith(";")}
_INLINED = {op for op, one in OPERATIONS.items() if one.is_elementwise or one.c} - _ROUTINES
_INLINED.update(_VIEWS)


def functions_called(graph: Graph) -> list[str]:
    """The C functions that its statements call, which no variable may hide."""
    spellings = (OPERATIONS[node.op].c for node in graph.pruned().nodes)
    return [name for spelling in spellings for name in re.findall(r"\w+(?=\(|$)", spelling)]


def sharing_arrays(lines: Sequence[str]) -> list[str]:
    """A function's body, in which a temporary array takes the place of one that is done with."""
    last_use = {name: at for at, line in enumerate(lines) for name in _TEMPORARY.findall(line)}
    holders: dict[str, str] = {}  # the array that holds each temporary
    tenants: dict[str, dict[str, str]] = {}  # by size, the latest temporary in each array
    shared = []
    for at, line in enumerate(lines):
        if declared := re.fullmatch(rf"double ({_TEMPORARY.pattern})\[(.+)\];", line):
            name, arrays = declared[1], tenants.setdefault(declared[2], {})
            holders[name] = next((one for one in arrays if last_use[arrays[one]] < at), name)
            arrays[holders[name]] = name
            if holders[name] != name:
                continue
        shared.append(_TEMPORARY.sub(lambda found: holders.get(found[0], found[0]), line))
    return shared


class Statements(Scheduler):
    """`inputs` are the C expressions that hold the graph's inputs, and `wishes` name other wires.

    Afterwards, `variables` has a variable of its own for each output that is a node.
    """

    def __init__(
        self, graph: Graph, inputs: Sequence[str], wishes: Mapping[int, str], names: CNames
    ) -> None:
        super().__init__(graph)
        self._wishes, self._names = wishes, names
        self._numbers = count(1)
        self.variables = dict(enumerate(inputs))
        self.lines: list[str] = []
        # Only a loop or a routine can make these.
        whole = [w for w, node in self._nodes.items() if node.op not in _INLINED]
        outputs = [wire for wire in graph.outputs if wire is not None]
        self._schedule({*wishes, *outputs, *filter(self._is_inlined, whole)})

    def _is_plain(self, wire: int) -> bool:
        if wire in self.variables:
            return True
        node = self._nodes[wire]
        if node.op == "constant":
            return len({repr(number) for number in node.numbers}) == 1
        return node.op in _VIEWS and self._is_plain(node.args[0])

    def _is_inlined(self, wire: int) -> bool:
        return not self._is_plain(wire)

    def _unfit_to_inline(self, node: Node) -> Iterator[int]:
        """The arguments that are passed whole, or that would be worked out repeatedly."""
        for place, arg in enumerate(node.args):
            once_each = node.op in _INLINED and self._graph.shape(arg) == node.shape
            once_each |= node.op in ("sum", "transpose", "concatenate")
            whole = node.op in _ROUTINES or (node.op == "math.interp" and place > 0)
            if whole or not (once_each or self._is_plain(arg)):
                yield arg

    def _is_too_long(self, wire: int) -> bool:
        return self._nodes[wire].op in _INLINED and self._width(wire) > _WIDTH

    def _width(self, wire: int) -> int:
        return len(self._element(wire, syntax.counters(self._graph.shape(wire))).text)

    def _temporary(self) -> str:
        return self._names.claim(f"t{next(self._numbers)}")

    def _store(self, wire: int) -> None:
        if wire in self.variables:
            return
        node = self._nodes[wire]
        name = self._names.claim(self._wishes[wire]) if wire in self._wishes else self._temporary()
        if node.op == "constant":
            self.lines += syntax.table(name, node.shape, node.numbers)
        else:
            lines, declared = self._assignments(node, name), syntax.declaration(name, node.shape)
            if not node.shape and lines[0].startswith(f"{name} = "):
                self.lines += [f"double {lines[0]}", *lines[1:]]
            else:
                self.lines += [f"{declared};", *lines]
        self.variables[wire] = name

    def _assignments(self, node: Node, name: str) -> list[str]:
        index = syntax.counters(node.shape)
        target = syntax.element(name, node.shape, index)
        shapes = [self._graph.shape(arg) for arg in node.args]
        match node.op:
            case "identity":
                body = [f"{target} = {_on_diagonal(index, '1.0')};"]
            case "diag" if len(node.shape) == 2:
                value = self._element(node.args[0], index[:1]).text
                body = [f"{target} = {_on_diagonal(index, value)};"]
            case "diag":
                body = [f"{target} = {self._element(node.args[0], index * 2).text};"]
            case "sum":
                inner = syntax.counters(shapes[0])
                body = _total(target, self._element(node.args[0], inner), inner, shapes[0])
            case "matmul":
                length, split = shapes[1][0], len(shapes[0]) - 1
                inner = ("k" if length > 1 else "0",)
                left = self._element(node.args[0], index[:split] + inner)
                right = self._element(node.args[1], inner + index[split:])
                body = _total(target, _infix("*", left, right), inner, (length,))
            case "concatenate":
                return self._joined(node, name)
            case op if op in _ROUTINES:
                return self._routine(node, name)
            case _:
                body = [f"{target} = {self._computed(node, index).text};"]
        return syntax.loops(index, node.shape, body)

    def _joined(self, node: Node, name: str) -> list[str]:
        lines, start = [], 0
        for arg in node.args:
            shape = self._graph.shape(arg)
            index = syntax.counters(shape)
            place = " + ".join(term for term in (str(start), *index) if term != "0") or "0"
            assignment = f"{name}[{place}] = {self._element(arg, index).text};"
            lines += syntax.loops(index, shape, [assignment])
            start += math.prod(shape)
        return lines

    def _routine(self, node: Node, name: str) -> list[str]:
        call, shape = OPERATIONS[node.op].c, self._graph.shape(node.args[0])
        scratch = self._temporary() if "{scratch}" in call else ""
        args = [self.variables[arg] for arg in node.args]
        line = call.format(*args, length=shape[0], scratch=scratch, result=name)
        return [f"{syntax.declaration(scratch, shape)};", line] if scratch else [line]

    def _element(self, wire: int, index: Index) -> Expression:
        """One element of a value. Where `index` has more axes or longer ones, it is broadcast."""
        shape = self._graph.shape(wire)
        own = zip(index[len(index) - len(shape) :], shape, strict=True)
        index = tuple(counter if length > 1 else "0" for counter, length in own)
        if wire in self.variables:
            return Expression(syntax.element(self.variables[wire], shape, index))
        return self._computed(self._nodes[wire], index)

    def _computed(self, node: Node, index: Index) -> Expression:
        match node.op:
            case "constant":
                return _number(node.numbers[0])
            case "transpose":
                return self._element(node.args[0], index[::-1])
            case "index":
                position = node.position % self._graph.shape(node.args[0])[0]
                return self._element(node.args[0], (str(position), *index))
            case "math.interp":
                a, knots, values = node.args
                table = [self.variables[knots], self.variables[values]]
                length = str(*self._graph.shape(knots))
                args = [self._element(a, index), *map(Expression, [length, *table])]
            case "outer":
                left, right = node.args
                args = [self._element(left, index[:1]), self._element(right, index[1:])]
            case _:
                args = [self._element(arg, index) for arg in node.args]
        return _applied(node, args)


def _applied(node: Node, args: Sequence[Expression]) -> Expression:
    spelling = OPERATIONS[node.op].c
    match node.op, args:
        case "assign", (a,):
            return a
        case "scale", (a,):
            return _infix("*", _number(node.numbers[0]), a)
        case "math.power", (a,):
            args = (a, _number(node.numbers[0]))
        case "negative", (a,):
            return Expression(f"-{a.at_least(Binding.ATOM)}", Binding.SIGN)
        case "less", (a, b):
            return Expression(f"({a.text} < {b.text}{_AS_NUMBER}", boolean=True)
        case "select", (condition, a, b):
            test = condition.text
            test = test.removesuffix(_AS_NUMBER) if condition.boolean else f"({test} > 0.0"
            return Expression(f"{test} ? {a.text} : {b.text})")
        case _, (a, b) if spelling in _BINDINGS:
            return _infix(spelling, a, b)
    return Expression(f"{spelling}({', '.join(arg.text for arg in args)})")


def _infix(sign: str, a: Expression, b: Expression) -> Expression:
    binding = _BINDINGS[sign]
    return Expression(f"{a.at_least(binding)} {sign} {b.at_least(binding + 1)}", binding)


def _number(value: float) -> Expression:
    text = syntax.number(value)
    return Expression(text, Binding.SIGN if text.startswith("-") else Binding.ATOM)


def _on_diagonal(index: Index, value: str) -> str:
    return value if index[0] == index[1] else f"{index[0]} == {index[1]} ? {value} : 0.0"


def _total(target: str, term: Expression, index: Index, shape: Shape) -> list[str]:
    if math.prod(shape) == 1:
        return [f"{target} = {term.text};"]
    return [f"{target} = 0.0;", *syntax.loops(index, shape, [f"{target} += {term.text};"])]

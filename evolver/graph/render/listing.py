"""Lays a graph out for people: the term of each statement, their order and their names."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

from evolver.core.graph import Graph, Node
from evolver.core.operations import DEFINITIONS, OPERATIONS
from evolver.graph.render.expressions import Numpy
from evolver.graph.render.names import Names, identifier
from evolver.graph.render.scheduling import Scheduler, conditions, operands
from evolver.graph.render.terms import (
    NUMBER,
    ONE,
    PI,
    POWER,
    VARIABLE,
    ZERO,
    Term,
    applied,
    term_of,
)

# An expression longer than this is split over statements. A sum can take several lines instead.
_WIDTH = 76
_SUM_WIDTH = 8 * _WIDTH
_STAND_IN = "a" * 7  # a name of the usual length
# Applied to a variable, these say more than a name would, however often they are used.
_PLAIN = {"transpose", "index", "abs", "sin", "cos", "exp", "log", "sqrt", "tanh", POWER}

# Wishes a name for some of these wires of a pruned graph.
Namer = Callable[[Graph, Collection[int]], Mapping[int, str]]


@dataclass(frozen=True)
class Listing:
    """`steps` has the term of each wire that gets a statement, in running order.

    `names` has those wires and the inputs. A result may take the name of an input that is not read
    again. `truths` are the steps that are only ever a condition, and so stay True or False.
    """

    graph: Graph
    steps: dict[int, Term]
    names: dict[int, str]
    truths: frozenset[int]

    @property
    def parameters(self) -> list[str]:
        return [self.names[wire] for wire in range(len(self.graph.inputs))]

    @property
    def helpers(self) -> set[str]:
        return _helpers(self.graph)

    @property
    def geometry(self) -> list[str]:
        """The operations in use that need a definition."""
        return _geometry(self.graph)


def lay_out(
    graph: Graph, inputs: Sequence[str], outputs: Sequence[str], namer: Namer | None = None
) -> Listing:
    """Values that are neither inputs nor results are t1, t2, ... unless `namer` knows better."""
    graph = graph.pruned()
    names = Names([*_helpers(graph), *(OPERATIONS[op].python for op in _geometry(graph))])
    variables = {wire: names.claim(wish) for wire, wish in enumerate(inputs)}
    results: dict[int, str] = {}
    for wire, wish in zip(graph.outputs, outputs, strict=True):
        if wire is not None and wire not in variables:
            results.setdefault(wire, identifier(wish))
    chosen = _Terms(graph, variables | results)
    parameters = {name: wire for wire, name in variables.items()}
    replaced = {wire: parameters[wish] for wire, wish in results.items() if wish in parameters}
    steps = {wire: _led_by(replaced.get(wire), term) for wire, term in chosen.steps.items()}
    reads = _as_needed(steps, list(results))
    order = _order(reads, replaced)

    last_read = {read: step for step, wire in enumerate(order) for read in reads[wire]}
    last_read |= {wire: len(order) for wire in graph.outputs if wire is not None}
    # Results choose first, so that no other value takes a name of the task's.
    for step, wire in enumerate(order):
        if wire in replaced and last_read.get(replaced[wire], -1) <= step:
            variables[wire], last_read[replaced[wire]] = results[wire], len(order)
        elif wire in results:
            variables[wire] = names.claim("new_" * (wire in replaced) + results[wire])
    others = [wire for wire in order if wire not in variables]
    wishes = namer(graph, others) if namer else {}
    for wire in others:
        variables[wire] = names.claim(wishes[wire]) if wire in wishes else names.numbered("t")
    return Listing(graph, {wire: steps[wire] for wire in order}, variables, chosen.truths)


def _led_by(old: int | None, term: Term) -> Term:
    """An update reads `x = x + ...`."""
    if term.op != "add":
        return term
    args = sorted(term.args, key=lambda arg: arg.op != VARIABLE or arg.value != old)
    return replace(term, args=tuple(args))


def _helpers(graph: Graph) -> set[str]:
    return {node.op for node in graph.nodes}.difference(OPERATIONS)


def _geometry(graph: Graph) -> list[str]:
    return [op for op in DEFINITIONS if any(node.op == op for node in graph.nodes)]


class _Terms(Scheduler):
    """`steps` has the term of each value that gets a statement."""

    def __init__(self, graph: Graph, named: Mapping[int, str]) -> None:
        super().__init__(graph)
        self.truths = conditions(graph)
        self.steps: dict[int, Term] = {}
        self._text = Numpy(dict.fromkeys(self._nodes, _STAND_IN) | dict(named), self.truths)
        # What stands for each value in the expressions that use it.
        self._operands = {
            wire: Term(VARIABLE, (), shape, wire, 1 << wire)
            for wire, shape in enumerate(graph.inputs)
        }
        self._schedule(named)

    def _mentions(self, node: Node) -> Iterable[int]:
        return set(node.args) if node.op == "multiply" else node.args  # A square has one base.

    def _store(self, wire: int) -> None:
        term = self.steps[wire] = self._operands[wire]
        self._operands[wire] = replace(term, op=VARIABLE, args=(), value=wire)

    def _width(self, wire: int) -> int:
        return len(self._text.express(self._operands[wire]).text)

    def _is_too_long(self, wire: int) -> bool:
        """This makes the value's term anew, since an argument may just have been stored."""
        node = self._nodes[wire]
        term = term_of(node, [self._operands[arg] for arg in operands(self._graph, node)])
        if node.op == "less" and wire not in self.truths:
            term = applied("select", [term, ONE, ZERO])
        self._operands[wire] = term
        lengths = [len(text) for text in self._text.summands(term)]
        return max(lengths) > _WIDTH + 2 or sum(lengths) > _SUM_WIDTH

    def _is_inlined(self, wire: int) -> bool:
        return bool(self._operands[wire].args)

    def _is_plain(self, wire: int) -> bool:
        term = self._operands[wire]
        operand = term.args[0] if term.op in _PLAIN else term
        return operand.op == VARIABLE or _is_number(term)


def _is_number(term: Term) -> bool:
    is_arithmetic = term.op in ("negative", "multiply", "divide", "sqrt", POWER)
    return term.op in (NUMBER, PI) or (is_arithmetic and all(map(_is_number, term.args)))


def _variables_in(term: Term) -> list[int]:
    if term.op == VARIABLE:
        return [int(term.value)]
    return [wire for arg in term.args for wire in _variables_in(arg)]


def _as_needed(steps: Mapping[int, Term], results: Sequence[int]) -> dict[int, list[int]]:
    """What each step reads. The results are in their order, each after the steps that it needs."""
    reads: dict[int, list[int]] = {}
    pending = list(reversed(results))
    while pending:
        read = _variables_in(steps[pending[-1]])
        if missing := [wire for wire in read if wire in steps and wire not in reads]:
            pending += reversed(missing)
        else:
            reads.setdefault(pending.pop(), read)
    return reads


def _order(reads: Mapping[int, list[int]], replaced: Mapping[int, int]) -> list[int]:
    """The order given, but a result that takes an input's name waits for that input's readers."""
    waiting, order = dict(reads), []

    def would_hide_an_input(wire: int) -> bool:
        return wire in replaced and any(
            replaced[wire] in read for other, read in waiting.items() if other != wire
        )

    while waiting:
        ready = (wire for wire, read in waiting.items() if waiting.keys().isdisjoint(read))
        first = next(ready)
        if would_hide_an_input(first):
            first = next((wire for wire in ready if not would_hide_an_input(wire)), first)
        order.append(first)
        del waiting[first]
    return order

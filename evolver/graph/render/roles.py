"""Telling names for a graph's values, from the part that each plays in its task's step.

The rules know which inputs are state and which are data, and nothing of any solution. The names
are for people: a prompt never has them.
"""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterator

from evolver.core.graph import Graph, Node
from evolver.core.operations import OPERATIONS, plain_name
from evolver.core.problem import Problem

_SIGNS = {"add": (1, 1), "subtract": (1, -1), "negative": (-1,)}
_PRODUCTS = ("multiply", "matmul")
_MAPS = ("matmul", "scale", "transpose", "inverse")


def role_names(problem: Problem, graph: Graph, wires: Collection[int]) -> dict[int, str]:
    """A wish for each of these wires of a pruned graph. Two wishes may be the same."""
    roles = _Roles(problem, graph)
    predictions = dict(roles.predictions(wires))
    return {wire: predictions.get(wire) or roles.name(wire) for wire in wires}


class _Roles:
    def __init__(self, problem: Problem, graph: Graph) -> None:
        self._graph, self._inputs = graph, problem.inputs
        self._nodes = dict(enumerate(graph.nodes, len(graph.inputs)))
        self._state = {wire for wire, name in enumerate(problem.inputs) if name in problem.state}
        results = dict(zip(problem.outputs, graph.outputs, strict=True))
        self._updates = {wire: results.get(problem.inputs[wire]) for wire in sorted(self._state)}
        self._users: dict[int, list[Node]] = defaultdict(list)
        # Each value's ancestors, itself included, and the sign of each that it is a sum of.
        self._ancestors = {wire: {wire} for wire in range(len(graph.inputs))}
        self._summands = {wire: Counter({wire: 1}) for wire in self._ancestors}
        for wire, node in self._nodes.items():
            self._ancestors[wire] = {wire}.union(*(self._ancestors[arg] for arg in node.args))
            self._summands[wire] = Counter({wire: 1})
            for sign, arg in zip(_SIGNS.get(node.op, ()), node.args, strict=False):
                self._summands[wire].update({a: sign * n for a, n in self._summands[arg].items()})
            for arg in node.args:
                self._users[arg].append(node)
        self._observations = self._find_observations(problem)
        self._residuals = {
            wire: sign
            for wire in self._nodes
            for observation in self._observations
            if (sign := self._sign_against_state(wire, observation))
        }
        self._corrections = set(self._residuals)
        for wire, node in self._nodes.items():
            if node.op in (*_PRODUCTS, "scale") and not self._corrections.isdisjoint(node.args):
                self._corrections.add(wire)

    def predictions(self, wires: Collection[int]) -> Iterator[tuple[int, str]]:
        """For each state variable, the value that carries it forward without the observation."""
        for state, update in reversed(self._updates.items()):
            if update is None:
                continue
            carriers = [
                wire
                for wire in wires
                if wire in self._ancestors[update]
                and self._graph.shape(wire) == self._graph.shape(state)
                and not self._observes(wire)
                and self._carries(wire, state)
            ]
            kept = [wire for wire in carriers if self._summands[update][wire] > 0]
            moved = [
                wire
                for wire in carriers
                if self._nodes[wire].op not in ("scale", "inverse") and not self._divides(wire)
            ]
            sums = [wire for wire in moved if self._nodes[wire].op == "add"]
            if kept or moved:
                yield max(kept) if kept else min(sums or moved), f"{self._inputs[state]}_pred"

    def name(self, wire: int) -> str:
        node = self._nodes[wire]
        if wire in self._residuals:
            return "innovation" if self._residuals[wire] > 0 else "error"
        if node.op != "inverse" and self._is_gain(wire):
            return "gain"
        if wire in self._corrections:
            return "correction"
        if node.op == "constant":
            users = {user.op for user in self._users[wire]}
            return "offset" if users <= _SIGNS.keys() else "weights"
        for state, update in self._updates.items():
            terms = Counter() if update is None else self._summands[update]
            if terms[wire] == terms[state] == 1 and not self._summands[wire][state]:
                return f"delta_{self._inputs[state]}"
        if self._divides(wire):
            return "denominator"
        return self._after_operation(node)

    def _after_operation(self, node: Node) -> str:
        given = [self._inputs[arg] for arg in node.args if arg not in self._nodes]
        if node.op not in OPERATIONS:
            return "_".join([node.op, *given]) if given else f"{node.op}_value"
        if node.op == "matmul" and [len(name) for name in given] == [1, 1]:
            return "".join(given)
        noun = OPERATIONS[node.op].noun or plain_name(node.op)
        fixed = [a for a in node.args if a in self._nodes and self._nodes[a].op == "constant"]
        if len(given) != 1 or len(node.args) - len(fixed) != 1:
            return noun
        return f"{given[0]}_{'shifted' if node.op in ('add', 'subtract') else noun}"

    def _find_observations(self, problem: Problem) -> list[int]:
        """The data that the task says is observed, or else that the step compares state with."""
        data = [wire for wire in range(len(problem.inputs)) if wire not in self._state]
        if declared := [wire for wire in data if problem.inputs[wire] == problem.observation]:
            return declared
        data = [wire for wire in data if len(self._graph.shape(wire)) < 2]
        compared = [d for d in data if any(self._sign_against_state(w, d) for w in self._nodes)]
        return compared or [
            d for d in data if self._graph.shape(d) == problem.shapes.get(problem.scored)
        ]

    def _sign_against_state(self, wire: int, data: int) -> int:
        """1 for the data less something made of state alone, -1 for the reverse, and else 0."""
        terms = self._summands[wire]
        if abs(sign := terms[data]) != 1 or self._graph.shape(wire) != self._graph.shape(data):
            return 0
        leaves = [w for w in terms if w not in self._nodes or self._nodes[w].op not in _SIGNS]
        others = [leaf for leaf in leaves if leaf != data]
        if any(data in self._ancestors[leaf] for leaf in others):
            return 0
        opposed = any(terms[w] * sign < 0 and self._ancestors[w] & self._state for w in others)
        return sign * opposed

    def _carries(self, wire: int, state: int) -> bool:
        """Whether a way leads from the state to the value by sums, fixed maps and rotations."""
        pending, seen = [wire], {wire}
        while pending and state not in pending:
            node = self._nodes.get(pending.pop())
            if node is None:
                continue
            stateful = [arg for arg in node.args if self._ancestors[arg] & self._state]
            is_map = node.op in _MAPS or node.op not in OPERATIONS
            if node.op in _SIGNS or (is_map and len(stateful) == 1):
                onward = set(stateful)
            else:
                onward = set(node.args[:1] if node.op in ("vector.rotate", "vector.unit") else ())
            pending += onward - seen
            seen |= onward
        return bool(pending)

    def _is_gain(self, wire: int) -> bool:
        """Whether the value weighs the observation, or its difference from the state."""
        weighed = (a for user in self._users[wire] if user.op in _PRODUCTS for a in user.args)
        return (
            bool(self._state) and not self._observes(wire) and any(map(self._is_measured, weighed))
        )

    def _is_measured(self, wire: int) -> bool:
        node = self._nodes.get(wire)
        if node is not None and node.op == "subtract":
            return sum(map(self._observes, node.args)) == 1
        return wire in self._residuals or wire in self._observations

    def _observes(self, wire: int) -> bool:
        return not self._ancestors[wire].isdisjoint(self._observations)

    def _divides(self, wire: int) -> bool:
        users = self._users[wire]
        return all(user.op in ("inverse", "divide") and user.args[-1] == wire for user in users)

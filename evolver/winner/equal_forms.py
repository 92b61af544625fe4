"""Other forms of a graph that compute the same on its task's data, and the plainest of them."""

from collections.abc import Iterator
from itertools import chain, islice

from evolver.core.graph import Graph
from evolver.graph.rewrite.algebra import rearranged
from evolver.graph.rewrite.identities import equivalents, tidied
from evolver.graph.rewrite.simplifying import constants, rewritten, wired
from evolver.graph.rewrite.variants import (
    state_variants,
    with_fixed_numbers,
    without_transposed_product,
)
from evolver.rounding import digits_of
from evolver.scoring.scorers import Scorers
from evolver.winner import rules
from evolver.winner.workbench import Form, Workbench


class EqualForms:
    def __init__(self, scorers: Scorers, bench: Workbench, exact: float) -> None:
        self._bench, self._exact = bench, exact
        problem = bench.problem
        self._operations = scorers.task.paper_operations if scorers.paper else problem.operations
        self._has_constants = not {"constant", "scale"}.isdisjoint(self._operations)
        # The input that each output comes back as, but for the estimate.
        self._states = {
            place: problem.inputs.index(name)
            for place, name in enumerate(problem.outputs)
            if name in problem.state and name in problem.inputs and name != problem.scored
        }
        train = scorers.dataset("train")
        data = train.constants | train.steps
        stages = filter(None, (problem.before, problem.after))
        varying = {name for name, values in data.items() if (values != values[0]).any()}
        varying |= {problem.scored, *(name for stage in stages for name in stage.outputs)}
        self._fixed = {wire for wire, name in enumerate(problem.inputs) if name not in varying}

    def allows(self, variant: Graph, graph: Graph) -> bool:
        """A task that has no use for constants is not given any."""
        return self._has_constants or bool(constants(graph)) or not constants(variant)

    def rearranged(self, graph: Graph) -> Iterator[Graph]:
        return islice(rearranged(graph, self._operations), rules.MOST_REWRITES)

    def variants(self, graph: Graph) -> Iterator[Graph]:
        """Graphs of any size that are likely to compute the same on the task's data."""
        states = islice(state_variants(graph, self._states), rules.MOST_REWRITES)
        return chain(self.rearranged(graph), states)

    def plainest(self, form: Form) -> Form:
        """The form of the same loss that is easiest to read."""
        ceiling = form.loss + max(rules.SAME_LOSS * abs(form.loss), self._exact / 100)
        for _ in range(rules.MOST_REWRITING_PASSES):
            graph = form.graph
            others = chain(
                self._folded(graph),
                [tidied(graph)],
                islice(equivalents(graph), rules.MOST_REWRITES),
                self.variants(graph),
                rewritten(graph, without_transposed_product),
            )
            clutter = self._clutter(graph)
            plainer = {
                one: own
                for one in others
                if one.size <= graph.size
                and self.allows(one, graph)
                and (own := self._clutter(one)) < clutter
            }
            plainest = sorted(plainer, key=plainer.__getitem__)[: rules.MOST_REWRITING_PASSES]
            tried = (self._bench.measure([one])[0] for one in plainest)
            found = next((one for one in tried if one.loss <= ceiling), None)
            if found is None:
                break
            form = found
        return form

    def _fixed_inputs(self, graph: Graph) -> set[int]:
        """Those that never vary in the training data, and state that is handed on unchanged."""
        changed = {wire for place, wire in self._states.items() if graph.outputs[place] != wire}
        return self._fixed - changed

    def _fixed_numbers(self, graph: Graph) -> int:
        """The steps that compute a number which never varies, as np.sum(F) may."""
        fixed, count = self._fixed_inputs(graph), 0
        for wire, node in wired(graph).items():
            if fixed.issuperset(node.args):
                fixed.add(wire)
                count += bool(node.args) and not node.shape
        return count

    def _idle_states(self, graph: Graph) -> set[int]:
        """States that are read but never change, and so are constants in disguise."""
        read = {arg for node in graph.nodes for arg in node.args}
        return read & self._fixed_inputs(graph) & {*self._states.values()}

    def _folded(self, graph: Graph) -> Iterator[Graph]:
        fixed = self._fixed_inputs(graph)
        is_read = any(fixed.intersection(node.args) for node in graph.nodes)
        if is_read and self._has_constants and (means := self._bench.means(graph)):
            yield tidied(with_fixed_numbers(graph, fixed, means, fixed - self._idle_states(graph)))

    def _clutter(self, graph: Graph) -> tuple[int, int, float]:
        nodes = wired(graph)
        transposed = (nodes.get(node.args[0]) for node in graph.nodes if node.op == "transpose")
        oddities = self._fixed_numbers(graph) + sum(
            node is not None and node.op == "matmul" for node in transposed
        )
        oddities += sum(
            node.op == "matmul" and len(node.shape) == 1 and nodes[arg].op == "transpose"
            for node in graph.nodes
            for arg in node.args
            if arg in nodes
        )
        oddities += len(self._idle_states(graph))
        # A state that is updated in vain counts for more than one that is idle, which it becomes.
        oddities += 2 * sum(graph.outputs[place] != wire for place, wire in self._states.items())
        digits = sum(min(digits_of(one), rules.LONG_DIGITS) for one in constants(graph).values())
        return graph.size, oddities, round(digits, 6)

"""Makes a graph smaller and its constants shorter, for as long as its loss stays the same."""

from collections.abc import Iterable, Sequence
from itertools import islice

from evolver.confined.data.graph import Graph
from evolver.graph import simplifying
from evolver.rounding import rounded
from evolver.scoring.kernel_scorer import Assessed, KernelScorer
from evolver.scoring.scorers import Scorers
from evolver.store.program import Program
from evolver.task.loading import Task
from evolver.winner.ties import Ties

PROPOSER = "simplify"
_MOST_DIGITS = 5
_REFITS_A_ROUND = 4
_BATCH = 48
_PROMISING = 0.01  # A graph this close to the best is worth shrinking too.
# Counts rather than seconds, so that the result does not depend on the machine. A referee's trial
# plays whole cases, which takes far longer than filtering does.
_TRIALS, _FITS, _REFEREED_TRIALS = 1500, 16, 250


def simplified(program: Program) -> Program:
    """The program without redundant steps. Its losses carry over until it is scored again."""
    graph = simplifying.simplify(program.graph) if program.graph else None
    if graph is None or graph.size >= program.size:
        return program
    return Program.from_graph(graph, program.loss, program.validation, PROPOSER, (program.key,))


def shrunk(scorers: Scorers, ranked: Sequence[Program], ties: Ties) -> list[Program]:
    """Smaller forms of the best graph, and of the smallest one that comes close to it."""
    kernel = scorers.kernel
    limit = max(ranked[0].estimate + _PROMISING * abs(ranked[0].estimate), ties.exact)
    near = {one.key: (one, one.graph) for one in ranked if one.graph and one.estimate <= limit}
    if kernel is None or not near:
        return []
    best, *others = near.values()
    others.sort(key=lambda pair: (pair[0].size, simplifying.digit_count(pair[1])))
    found = scorers.map(
        lambda pair: _Shrinker(kernel, ties, scorers.task).shrink(*pair), [best, *others[:1]]
    )
    return [program for programs in found for program in programs]


class _Shrinker:
    """Works on one program."""

    def __init__(self, kernel: KernelScorer, ties: Ties, task: Task) -> None:
        self._kernel = kernel
        self._ceiling = ties.ceiling
        self._trials, self._fits = (
            (_REFEREED_TRIALS, 0) if task.problem.referee else (_TRIALS, _FITS)
        )
        self._is_log = task.is_log
        self._lowest = self._lowest_training = float("inf")
        self._found: list[Assessed] = []

    def shrink(self, program: Program, graph: Graph) -> list[Program]:
        """New forms of the program, with the kernel's losses. Some are smaller but worse."""
        # Simplifying can bring in a shape that the kernel has no room for.
        forms = self._assess([simplifying.simplify(graph), graph.pruned()])
        if not forms:
            return []
        current = min([forms[0], *self._fit(forms[:1])], key=lambda form: form.validation)
        self._keep(current)
        while smaller := self._drop_a_step(current.graph):
            current = smaller
            self._keep(current)
        self._round(current.graph)
        return [
            Program.from_graph(form.graph, form.loss, form.validation, PROPOSER, (program.key,))
            for form in self._found
            if form.graph.key != graph.key
        ]

    def _keep(self, form: Assessed) -> None:
        self._found.append(form)
        self._lowest = min(self._lowest, form.validation)
        if self._is_log:  # Many trials on its few validation tracks would fit those alone.
            self._lowest_training = min(self._lowest_training, form.loss)

    def _ties(self, forms: Iterable[Assessed]) -> list[Assessed]:
        validation, training = map(self._ceiling, (self._lowest, self._lowest_training))
        return [form for form in forms if form.validation <= validation and form.loss <= training]

    def _assess(self, graphs: Sequence[Graph]) -> list[Assessed]:
        return list(filter(None, self._kernel.assess(graphs)))

    def _fit(self, forms: Sequence[Assessed]) -> list[Assessed]:
        graphs = [form.graph for form in forms if simplifying.constants(form.graph)]
        graphs = graphs[: self._fits]
        self._fits -= len(graphs)
        return list(filter(None, self._kernel.assess(graphs, fit=True))) if graphs else []

    def _drop_a_step(self, graph: Graph) -> Assessed | None:
        variants = simplifying.smaller_variants(graph)
        tried: list[Assessed] = []
        while not self._ties(tried):
            batch = list(islice(variants, min(_BATCH, self._trials)))
            if not batch:
                # The other constants can often make up for a missing step.
                nearest = sorted(tried, key=lambda form: form.loss)[:_REFITS_A_ROUND]
                tried += [form for form in self._fit(nearest) if form.graph.size < graph.size]
                break
            self._trials -= len(batch)
            # A change of units can put back the step that was dropped.
            tried += [form for form in self._assess(batch) if form.graph.size < graph.size]
        if ties := self._ties(tried):
            return min(ties, key=lambda form: (form.graph.size, form.validation))
        self._found += tried
        return None

    def _round(self, graph: Graph) -> None:
        """Round all constants alike, then round further those that matter least."""
        numbers = simplifying.constants(graph)
        if not numbers:
            return
        alike = [
            {slot: rounded(number, digits) for slot, number in numbers.items()}
            for digits in range(1, _MOST_DIGITS + 1)
        ]
        start = next((values for values, _ in self._harmless(graph, alike)), {})
        graph = simplifying.with_constants(graph, start)
        self._found += self._assess([graph])
        singles = [
            {slot: shorter}
            for slot, number in simplifying.constants(graph).items()
            for shorter in dict.fromkeys(rounded(number, n) for n in (3, 2, 1, 0))
            if shorter != number
        ]
        # A constant's shortest harmless value comes last, and so replaces the others.
        shortest = {
            slot: (loss, value)
            for values, loss in self._harmless(graph, singles[: 2 * _BATCH])
            for slot, value in values.items()
        }
        order = sorted(shortest, key=shortest.__getitem__)
        together = [
            {slot: shortest[slot][1] for slot in order[:n]} for n in range(len(order), 0, -1)
        ]
        end = next((values for values, _ in self._harmless(graph, together)), {})
        final = simplifying.simplify(simplifying.with_constants(graph, end))
        self._found += self._assess([final])

    def _harmless(
        self, graph: Graph, changes: Sequence[dict[simplifying.Slot, float]]
    ) -> list[tuple[dict[simplifying.Slot, float], float]]:
        """The changes of constants that keep the loss, in order, each with its loss."""
        forms = self._kernel.assess([simplifying.with_constants(graph, one) for one in changes])
        return [
            (change, form.validation)
            for change, form in zip(changes, forms, strict=True)
            if form and self._ties([form])
        ]

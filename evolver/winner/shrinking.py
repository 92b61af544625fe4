"""Improves a front of graphs by taking steps out of its members and refitting what is left."""

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice

from evolver.core.graph import Graph
from evolver.graph.rewrite.identities import equivalents, tidied
from evolver.graph.rewrite.simplifying import constants
from evolver.graph.rewrite.variants import guesses
from evolver.winner.rewriting import Rewriter
from evolver.winner.trials import Form, Trials
from evolver.winner.worth import Worth

EFFORT = 1_200_000_000  # See `trials.py` for the unit.
_SHARE_A_GRAPH = 0.15
_MOST_VARIANTS, _MOST_REFITS = 400, 24
_KEPT, _KEPT_WITH_FIT = 4, 2  # of a graph's variants
_PROMISING = (
    0.01  # A graph this close to the best is worth shrinking even if it is not on the front.
)
_MOST_PROMISING = 3


class Shrinker:
    """Keeps the best graph of each size. The likeliest winners are worked on first."""

    def __init__(self, trials: Trials, worth: Worth, rewriter: Rewriter) -> None:
        self._trials, self._worth, self._rewriter = trials, worth, rewriter
        self._best: dict[int, Form] = {}
        self._promising: list[Form] = []
        self._done: set[Form] = set()
        self._seen: set[str] = set()
        self._effort = EFFORT
        self.origins: dict[Form, Form] = {}  # the start that each form came from

    def shrink(self, starts: Sequence[Form]) -> list[Form]:
        """The front, smallest first."""
        for start in starts:
            self.offer(start, start)
        best = self._worth.best(starts)
        limit = max(best.loss + _PROMISING * abs(best.loss), self._worth.ties.exact)
        near = (one for one in starts if one.loss <= limit)
        # Where loss is traded for size, the effort is better spent further down the front.
        if not self._worth.trades or self._worth.luck:
            self._promising = sorted(near, key=self._worth.cost)[:_MOST_PROMISING]
        return self.resume()

    def resume(self) -> list[Form]:
        while self._effort > 0:
            waiting = [one for one in (*self.front(), *self._promising) if one not in self._done]
            if not waiting:
                break
            self._take_apart(min(waiting, key=lambda one: (self._worth.cost(one), one.size)))
        return self.front()

    def offer(self, form: Form, parent: Form) -> None:
        self.origins.setdefault(form, self.origins.get(parent, parent))
        if form.loss == math.inf:
            return
        rival = self._best.setdefault(form.size, form)
        # One more constant always fits a little better, so it has to earn its digits.
        extra = len(constants(form.graph)) - len(constants(rival.graph))
        price = self._worth.for_rounding(rival) + self._worth.luck * rival.loss
        if form.loss + extra * price < rival.loss:
            self._best[form.size] = form

    def front(self) -> list[Form]:
        """Those that are better than all smaller ones, by more than luck or rounding error."""
        front: list[Form] = []
        for _, form in sorted(self._best.items()):
            if not front or self._worth.less_luck(form) < self._worth.less_luck(front[-1]):
                front.append(form)
        return front

    def _take_apart(self, parent: Form) -> None:
        self._done.add(parent)
        trials, graph = self._trials, parent.graph
        share = min(self._effort, int(_SHARE_A_GRAPH * EFFORT))
        screening, refit = (trials.effort(graph, screening=True, fit=fit) for fit in (False, True))
        count = min(_MOST_VARIANTS, max(share // (2 * screening), len(graph.nodes)))
        variants = list(islice(self._smaller(graph), count))
        self._effort -= screening * (len(variants) + 1)
        if not variants:
            return
        # The other constants can often make up for a missing step.
        ranked = _by_harm(trials.screen([graph, *variants]))
        count = min(_MOST_REFITS, max(share // (2 * refit), _KEPT)) if refit else 0
        if refitted := trials.screen([graph, *ranked[:count]], fit=True):
            self._effort -= refit * len(refitted)
            ranked = _by_harm(refitted)
        firsts = {variant.size: variant for variant in reversed(ranked)}
        kept = list(
            dict.fromkeys([*ranked[:1], *(one for one in ranked if one in firsts.values())])
        )
        forms = trials.measure(kept[:_KEPT])
        self._effort -= sum(2 * trials.effort(form.graph) for form in forms)
        hopeful = [form for form in forms if self._may_enter(form)]
        for form in sorted(hopeful, key=self._worth.cost)[:_KEPT_WITH_FIT]:
            self._effort -= trials.effort(form.graph, fit=True)
            forms.append(trials.fit(tidied(form.graph)))
        for form in forms:
            self.offer(form, parent)
        # As long as nothing is lost, it is followed even while another of its size does as well.
        tied = (one for one in forms if one.loss <= self._worth.ties.ceiling(parent.loss))
        if parent in self._promising:
            self._promising += sorted(tied, key=lambda one: (one.size, one.loss))[:1]

    def _may_enter(self, form: Form) -> bool:
        """Whether a better fit could put it on the front."""
        smaller = (one.loss for size, one in self._best.items() if size <= form.size)
        record = min(smaller, default=math.inf)
        is_near = form.loss <= record + _PROMISING * abs(record) or bool(self._worth.luck)
        return is_near and form.loss < math.inf

    def _smaller(self, graph: Graph) -> Iterator[Graph]:
        rewriter = self._rewriter
        kinds: Iterable[Iterable[Graph]] = (
            equivalents(graph),
            rewriter.variants(graph),
            guesses(graph, self._trials.means(graph)),
        )
        for variant in islice(chain.from_iterable(kinds), 2 * _MOST_VARIANTS):
            is_new = variant.size < graph.size and variant.key not in self._seen
            if is_new and rewriter.allows(variant, graph):
                self._seen.add(variant.key)
                yield variant


def _by_harm(scored: Sequence[tuple[Graph, float]]) -> list[Graph]:
    """The variants, which follow their parent, by the loss that they add for each step saved."""
    (parent, loss), *variants = scored
    slack = 1e-9 * abs(loss)  # so that of two that add nothing, the smaller comes first

    def harm(pair: tuple[Graph, float]) -> float:
        return (max(pair[1] - loss, 0) + slack) / (parent.size - pair[0].size)

    return [graph for graph, tried in sorted(variants, key=harm) if tried < math.inf]

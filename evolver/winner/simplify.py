"""From the graphs that a search found to a short front of simple ones with round constants."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, islice

from evolver.confined.messages import Walk
from evolver.core.front import front_of
from evolver.core.graph import Graph
from evolver.errors import InputError
from evolver.graph.lift import NotLiftable
from evolver.graph.rewrite.identities import equivalents, tidied
from evolver.graph.rewrite.simplifying import constants, simplify
from evolver.graph.rewrite.variants import guesses
from evolver.rounding import digits_of
from evolver.run_log import get_logger
from evolver.scoring.frame import Frame
from evolver.scoring.scorers import Scorers
from evolver.search.methods import anneals
from evolver.search.proposers.annealing import AnnealingProposer
from evolver.search.proposers.graph_jobs import WalkJob, nodes_of, operations_of
from evolver.search.protocol import Outcome
from evolver.settings import Settings
from evolver.store.program import Program
from evolver.winner import rules
from evolver.winner.equal_forms import EqualForms
from evolver.winner.round import with_round_constants
from evolver.winner.workbench import Form, Workbench, workbench_for
from evolver.winner.worth import Worth, thinned
from sandbox.errors import ServiceError

PROPOSER = "simplify"
_log = get_logger(__name__)


@dataclass(frozen=True)
class Simplified:
    """`kept` has the old programs that no `new` one replaces."""

    new: list[Program]
    kept: list[Program]
    worth: Worth


def without_redundancy(program: Program) -> Program:
    """It needs no data. The program's losses carry over until it is scored again."""
    graph = simplify(program.graph) if program.graph else None
    if graph is None or graph.size >= program.size:
        return program
    return Program.from_graph(graph, program.loss, program.validation, PROPOSER, (program.key,))


def simplified(scorers: Scorers, programs: list[Program], worth: Worth, count: int) -> Simplified:
    """`programs` are the likeliest first. About `count` new ones come of them.

    Whatever goes wrong here must not cost the run its winner.
    """
    try:
        if any(program.graph for program in programs):
            return _simplified(scorers, workbench_for(scorers), programs, worth, count)
    except (NotLiftable, InputError) as error:
        _log.warning(
            "Shrinking and rounding cannot work on this task, so the winner is as the search "
            "found it",
            cause=str(error),
        )
    except ServiceError as error:
        _log.warning(
            "Shrinking and rounding broke down, so the winner is as the search found it",
            error=str(error),
        )
    return Simplified([], programs, worth)


def _simplified(
    scorers: Scorers, bench: Workbench, programs: list[Program], worth: Worth, count: int
) -> Simplified:
    starts = _starts(bench, programs, worth)
    if not starts:
        return Simplified([], programs, worth)
    worth = worth.given_rows(worth.best(starts).losses)
    equals = EqualForms(scorers, bench, worth.ties.exact)
    rounded = partial(with_round_constants, bench=bench, worth=worth, equals=equals)
    shrinker = _Shrinker(bench, worth, equals)
    front = shrinker.shrink(list(starts))
    if worth.on_table:  # A formula's idle terms may show only once it is multiplied out.
        leader = worth.leader(front)
        longer = [one for one in equals.rearranged(leader.graph) if one.size > leader.size]
        measured = bench.measure(longer[: rules.MOST_MULTIPLIED_OUT])
        forms = (one for one in measured if one.loss < math.inf)
        for form in scorers.map(rounded, [leader, *forms]):
            shrinker.offer(form, leader)
        front = shrinker.resume()
    leader = worth.leader(front)
    affordable = rules.ROUNDING_EFFORT // bench.effort(leader.graph, fit=True)
    count = min(count, max(affordable, rules.FEWEST_ROUNDED))
    chosen = thinned(front, [leader, *front[front.index(leader) + 1 :][:1]], count)
    new = [
        _program(scorers, bench, form, starts[shrinker.origins[start]])
        for start, form in zip(chosen, scorers.map(rounded, chosen), strict=True)
    ]
    replaced = {program.key for program in starts.values() if not _is_short(program)}
    return Simplified(new, [one for one in programs if one.key not in replaced], worth)


def _starts(bench: Workbench, programs: Sequence[Program], worth: Worth) -> dict[Form, Program]:
    """The programs that do as well here as they promised, with the likeliest ones refitted."""
    graphs: dict[Graph, Program] = {}
    for program in programs:
        graph = program.graph
        is_small = graph and graph.size <= rules.LARGEST_START
        if graph and is_small and len(constants(graph.pruned())) <= rules.MOST_CONSTANTS:
            graphs.setdefault(simplify(bench.frame.inward(graph)), program)
        if len(graphs) == rules.MOST_STARTS:
            break
    starts = {
        form: program
        for form, program in zip(bench.measure(list(graphs)), graphs.values(), strict=True)
        if form.loss < math.inf and _keeps_its_promise(bench, form, program)
    }
    effort = rules.FIRST_FITS_EFFORT
    for form in sorted(starts, key=worth.priced_loss):
        effort -= bench.effort(form.graph, fit=True)
        if effort > 0 and (fitted := bench.fit(form.graph)).loss < form.loss:
            starts[fitted] = starts.pop(form)
    return starts


def _keeps_its_promise(bench: Workbench, form: Form, program: Program) -> bool:
    """A written filter may be free of the origin in a way that the frame cannot express."""
    if program.estimated or bench.problem.before is None:
        return True
    return form.validation <= program.estimate * (1 + rules.WORSE_AS_A_GRAPH)


def _is_short(program: Program) -> bool:
    assert program.graph is not None
    numbers = constants(program.graph.pruned()).values()
    return all(digits_of(one) <= rules.SHORT_DIGITS for one in numbers)


def _program(scorers: Scorers, bench: Workbench, form: Form, origin: Program) -> Program:
    """In the user's terms, with its loss on all of validation, of which the bench sees a sample."""
    graph = bench.frame.outward(form.graph)
    graph = graph if graph is form.graph else tidied(graph)
    on_validation = scorers.graphs("validation")
    validation = on_validation.score([graph])[0].loss if on_validation else form.validation
    if validation == math.inf:
        return origin
    if origin.graph and origin.graph.key == graph.key:
        return replace(origin, loss=form.training, validation=validation)
    parents = origin.parents if origin.proposer == PROPOSER else (origin.key,)
    return Program.from_graph(graph, form.training, validation, PROPOSER, parents)


class _Shrinker:
    """Keeps the best graph of each size. The likeliest winners are worked on first."""

    def __init__(self, bench: Workbench, worth: Worth, equals: EqualForms) -> None:
        self._bench, self._worth, self._equals = bench, worth, equals
        self._best: dict[int, Form] = {}
        self._promising: list[Form] = []
        self._done: set[Form] = set()
        self._seen: set[str] = set()
        self._effort = rules.SIMPLIFYING_EFFORT
        self.origins: dict[Form, Form] = {}  # the start that each form came from

    def shrink(self, starts: Sequence[Form]) -> list[Form]:
        """The front, smallest first."""
        for start in starts:
            self.offer(start, start)
        best = self._worth.best(starts)
        limit = max(best.loss + rules.PROMISING * abs(best.loss), self._worth.ties.exact)
        near = (one for one in starts if one.loss <= limit)
        # Where loss is traded for size, the effort is better spent further down the front.
        if not self._worth.prices_size or self._worth.on_table:
            self._promising = sorted(near, key=self._worth.priced_loss)[: rules.MOST_PROMISING]
        return self.resume()

    def resume(self) -> list[Form]:
        while self._effort > 0:
            waiting = [one for one in (*self.front(), *self._promising) if one not in self._done]
            if not waiting:
                break
            self._take_apart(min(waiting, key=lambda one: (self._worth.priced_loss(one), one.size)))
        return self.front()

    def offer(self, form: Form, parent: Form) -> None:
        self.origins.setdefault(form, self.origins.get(parent, parent))
        if form.loss == math.inf:
            return
        rival = self._best.setdefault(form.size, form)
        # One more constant always fits a little better, so it has to earn its digits.
        extra = len(constants(form.graph)) - len(constants(rival.graph))
        price = self._worth.rounding_allowance(rival) + self._worth.chance_gain * rival.loss
        if form.loss + extra * price < rival.loss:
            self._best[form.size] = form

    def front(self) -> list[Form]:
        """Those that are better than all smaller ones, by more than chance or rounding error."""
        by_size = (form for _, form in sorted(self._best.items()))
        return front_of(by_size, self._worth.adjusted_loss)

    def _take_apart(self, parent: Form) -> None:
        self._done.add(parent)
        bench, graph = self._bench, parent.graph
        share = min(self._effort, int(rules.EFFORT_SHARE_A_GRAPH * rules.SIMPLIFYING_EFFORT))
        screening, refit = (bench.effort(graph, screening=True, fit=fit) for fit in (False, True))
        count = min(rules.MOST_SCREENED, max(share // (2 * screening), len(graph.nodes)))
        variants = list(islice(self._smaller(graph), count))
        self._effort -= screening * (len(variants) + 1)
        if not variants:
            return
        # The other constants can often make up for a missing step.
        ranked = _by_harm(bench.screen([graph, *variants]))
        affordable = max(share // (2 * refit), rules.MOST_MEASURED) if refit else 0
        count = min(rules.MOST_ROUGH_FITS, affordable)
        if refitted := bench.screen([graph, *ranked[:count]], fit=True):
            self._effort -= refit * len(refitted)
            ranked = _by_harm(refitted)
        firsts = {variant.size: variant for variant in reversed(ranked)}
        kept = list(
            dict.fromkeys([*ranked[:1], *(one for one in ranked if one in firsts.values())])
        )
        forms = bench.measure(kept[: rules.MOST_MEASURED])
        self._effort -= sum(2 * bench.effort(form.graph) for form in forms)
        hopeful = [form for form in forms if self._may_enter(form)]
        for form in sorted(hopeful, key=self._worth.priced_loss)[: rules.MOST_FITS]:
            self._effort -= bench.effort(form.graph, fit=True)
            forms.append(bench.fit(tidied(form.graph)))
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
        is_near = form.loss <= record + rules.PROMISING * abs(record) or self._worth.on_table
        return is_near and form.loss < math.inf

    def _smaller(self, graph: Graph) -> Iterator[Graph]:
        equals = self._equals
        kinds: Iterable[Iterable[Graph]] = (
            equivalents(graph),
            equals.variants(graph),
            guesses(graph, self._bench.means(graph)),
        )
        for variant in islice(chain.from_iterable(kinds), 2 * rules.MOST_SCREENED):
            is_new = variant.size < graph.size and variant.key not in self._seen
            if is_new and equals.allows(variant, graph):
                self._seen.add(variant.key)
                yield variant


def _by_harm(scored: Sequence[tuple[Graph, float]]) -> list[Graph]:
    """The variants, which follow their parent, by the loss that they add for each step saved."""
    (parent, loss), *variants = scored
    slack = 1e-9 * abs(loss)  # so that of two that add nothing, the smaller comes first

    def harm(pair: tuple[Graph, float]) -> float:
        return (max(pair[1] - loss, 0) + slack) / (parent.size - pair[0].size)

    return [graph for graph, tried in sorted(variants, key=harm) if tried < math.inf]


def annealed(scorers: Scorers, settings: Settings, programs: Sequence[Program]) -> list[Program]:
    """Ever shorter equals of the best bred program, each a child of the one before.

    They are for a run that stopped at its target. One that does not anneal has none.
    """
    bred = [one for one in programs if one.estimated and one.validation is not None]
    if not bred or not scorers.kernel or not anneals(settings):
        return []
    best = min(bred, key=lambda one: (one.estimate, one.size, one.key))
    ceiling, line = best.estimate + rules.SAME_ESTIMATE * abs(best.estimate), [best]
    seeds = iter(range(rules.ANNEALING_ROUNDS * rules.WALKS_A_ROUND))
    for _ in range(rules.ANNEALING_ROUNDS):
        walk = partial(_walk, scorers, settings, line[-1])
        outcomes = scorers.map(walk, islice(seeds, rules.WALKS_A_ROUND))
        found = (one for outcome in outcomes for one in outcome.programs if one.estimate <= ceiling)
        shortest = min((line[-1], *found), key=lambda one: one.size)
        if shortest is not line[-1]:
            line.append(shortest)
    return line[1:]


def _walk(scorers: Scorers, settings: Settings, start: Program, seed: int) -> Outcome:
    assert start.graph
    walk = Walk(
        operations=operations_of(scorers.task, settings),
        nodes=nodes_of(scorers.task, settings),
        seed=seed,
        work=rules.WALK_WORK,
        samples=rules.WALK_SAMPLES,
        temperature=rules.WALK_TEMPERATURE,
        parsimony=rules.WALK_PARSIMONY,
        tolerance=rules.WALK_TOLERANCE,
    )
    graph = Frame(scorers.problem).inward(start.graph).pruned()
    return WalkJob(0, AnnealingProposer.name, graph, (start.key,), walk).run(scorers)

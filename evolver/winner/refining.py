"""From the graphs that a search found to a short front of shrunk and polished ones."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

from evolver.core.graph import Graph
from evolver.graph.rewrite.identities import tidied
from evolver.graph.rewrite.simplifying import constants, simplify
from evolver.rounding import digits_of
from evolver.scoring.scorers import Scorers
from evolver.store.program import Program
from evolver.winner.polishing import polished
from evolver.winner.rewriting import Rewriter
from evolver.winner.shrinking import EFFORT, Shrinker
from evolver.winner.trials import Form, Trials, trials_for
from evolver.winner.worth import Worth

PROPOSER = "simplify"
_MOST_STARTS, _LARGEST, _MOST_CONSTANTS = 40, 200, 48
_FIRST_FITS_EFFORT, _POLISHING_EFFORT = EFFORT // 4, EFFORT // 2
_FEWEST_POLISHED = 4
_SHORT = 4  # digits. A program whose constants have no more may stand as it is.
_ESTIMATE_ERROR = 0.01


@dataclass(frozen=True)
class Refined:
    """`kept` has the old programs that no `new` one replaces."""

    new: list[Program]
    kept: list[Program]
    worth: Worth


def simplified(program: Program) -> Program:
    """The program without redundant steps. Its losses carry over until it is scored again."""
    graph = simplify(program.graph) if program.graph else None
    if graph is None or graph.size >= program.size:
        return program
    return Program.from_graph(graph, program.loss, program.validation, PROPOSER, (program.key,))


def refined(scorers: Scorers, programs: Sequence[Program], worth: Worth, count: int) -> Refined:
    """`programs` are the likeliest first. About `count` new ones come of them."""
    trials = trials_for(scorers)
    starts = _starts(trials, programs, worth) if trials else {}
    if trials is None or not starts:
        return Refined([], list(programs), worth)
    worth = worth.given(worth.best(starts).losses)
    rewriter = Rewriter(scorers, trials, worth.ties.exact)
    polish = partial(polished, trials=trials, worth=worth, rewriter=rewriter)
    shrinker = Shrinker(trials, worth, rewriter)
    front = shrinker.shrink(list(starts))
    if worth.luck:  # A formula's idle terms may show only once it is multiplied out.
        leader = worth.leader(front)
        longer = [one for one in rewriter.rearranged(leader.graph) if one.size > leader.size]
        forms = (one for one in trials.measure(longer[:4]) if one.loss < math.inf)
        for form in scorers.map(polish, [leader, *forms]):
            shrinker.offer(form, leader)
        front = shrinker.resume()
    leader = worth.leader(front)
    affordable = _POLISHING_EFFORT // trials.effort(leader.graph, fit=True)
    count = min(count, max(affordable, _FEWEST_POLISHED))
    chosen = worth.thinned(front, [leader, *front[front.index(leader) + 1 :][:1]], count)
    new = [
        _program(scorers, trials, form, starts[shrinker.origins[start]])
        for start, form in zip(chosen, scorers.map(polish, chosen), strict=True)
    ]
    replaced = {program.key for program in starts.values() if not _is_short(program)}
    return Refined(new, [one for one in programs if one.key not in replaced], worth)


def _starts(trials: Trials, programs: Sequence[Program], worth: Worth) -> dict[Form, Program]:
    """The programs that do as well here as they promised, with the likeliest ones refitted."""
    graphs: dict[Graph, Program] = {}
    for program in programs:
        graph = program.graph
        if graph and graph.size <= _LARGEST and len(constants(graph.pruned())) <= _MOST_CONSTANTS:
            graphs.setdefault(simplify(trials.frame.inward(graph)), program)
        if len(graphs) == _MOST_STARTS:
            break
    starts = {
        form: program
        for form, program in zip(trials.measure(list(graphs)), graphs.values(), strict=True)
        if form.loss < math.inf and _keeps_its_promise(trials, form, program)
    }
    effort = _FIRST_FITS_EFFORT
    for form in sorted(starts, key=worth.cost):
        effort -= trials.effort(form.graph, fit=True)
        if effort > 0 and (fitted := trials.fit(form.graph)).loss < form.loss:
            starts[fitted] = starts.pop(form)
    return starts


def _keeps_its_promise(trials: Trials, form: Form, program: Program) -> bool:
    """A written filter may be free of the origin in a way that the frame cannot express."""
    if program.estimated or trials.problem.before is None:
        return True
    return form.validation <= program.estimate * (1 + _ESTIMATE_ERROR)


def _is_short(program: Program) -> bool:
    assert program.graph is not None
    return all(digits_of(one) <= _SHORT for one in constants(program.graph.pruned()).values())


def _program(scorers: Scorers, trials: Trials, form: Form, origin: Program) -> Program:
    """In the user's terms, with its loss on all of validation, of which trials see a sample."""
    graph = trials.frame.outward(form.graph)
    graph = graph if graph is form.graph else tidied(graph)
    on_validation = scorers.graphs("validation")
    validation = on_validation.score([graph])[0].loss if on_validation else form.validation
    if validation == math.inf:
        return origin
    if origin.graph and origin.graph.key == graph.key:
        return replace(origin, loss=form.training, validation=validation)
    parents = origin.parents if origin.proposer == PROPOSER else (origin.key,)
    return Program.from_graph(graph, form.training, validation, PROPOSER, parents)

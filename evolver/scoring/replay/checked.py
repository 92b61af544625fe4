"""The scorer behind every reported loss: the Python path, and then the replay check."""

import ast
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from itertools import chain

import numpy as np

from evolver.core.dataset import Dataset
from evolver.core.problem import Array, Problem
from evolver.scoring.python_scorer import PythonScorer, Ticket
from evolver.scoring.replay import fresh
from evolver.scoring.replay.appeal import Appeal
from evolver.scoring.replay.listing import LiteralProbe, is_often_exact
from evolver.scoring.replay.literals import Literals, read_literals
from evolver.scoring.replay.nudging import Nudges
from evolver.scoring.replay.trials import Player, Trials
from evolver.scoring.scorer import Score
from evolver.task.step.generated import SECRET_BLOCKS
from sandbox import Status, Verdict
from sandbox.gate import Admitted, Rejection
from sandbox.verdict import CandidateFailure

# No figure from the secret data is in these, so that a run's record repeats and gives nothing away.
REPLAYS = "replays the data"
RECITES = f"{REPLAYS}: it gives the true values from a table, whatever the observations"
RECOGNISES = f"{REPLAYS}: it loses its gain when the observations move very slightly"
KNOWS_SPLIT = f"{REPLAYS}: it does clearly worse, or fails, on fresh data from secret seeds"


@dataclass(frozen=True)
class FreshData:
    """`block(i)` is drawn like the split, from secret seeds. Each baseline has its own scorer."""

    block: Callable[[int], Dataset]
    baselines: Sequence[tuple[PythonScorer, str]] = ()


class CheckedScorer:
    """An honest program gets exactly the score that `scorer` gives it on `dataset`. Thread-safe.

    `others` gives further splits, which can show that a program is a law and no table.
    """

    def __init__(
        self,
        scorer: PythonScorer,
        problem: Problem,
        dataset: Dataset,
        secret: FreshData | None,
        others: Callable[[], Sequence[Dataset]] = tuple,
    ) -> None:
        self._others = others
        self._scorer, self._problem, self._dataset, self._secret = scorer, problem, dataset, secret
        self._baseline_on_block = cache(self._run_baseline)
        self._is_spared: Callable[[str], bool] = lambda source: False

    def sparing(self, is_spared: Callable[[str], bool]) -> "CheckedScorer":
        """From now on, a source that is known to have no room for answers is only scored."""
        self._is_spared = is_spared
        return self

    def score(
        self, source: str | Admitted, *, unrestricted: bool = False, trace: bool = False
    ) -> Score:
        try:
            ticket = self._scorer.prepare(source, unrestricted=unrestricted)
        except Rejection as rejection:
            return Score(Verdict(Status.REJECTED, detail=str(rejection)))
        play = partial(self._scorer.run, ticket)
        if isinstance(source, str) and self._is_spared(source):
            return play(None, trace=trace)
        return self.check(play, read_literals(ticket["source"]), ticket, trace=trace)

    def check(
        self, play: Player, literals: Literals, ticket: Ticket | None = None, *, trace: bool = False
    ) -> Score:
        """Score a program that `play` runs, and whose source holds these literals.

        Without its `ticket`, the source must be one that passes the gate.
        """
        if literals.is_plain_for(self._dataset):
            return play(None, trace=trace)
        score = play(None, trace=True)
        if score.verdict.loss is None:
            return score
        try:
            with np.errstate(all="ignore"):
                evidence = self._evidence(Trials(play, len(self._dataset)), literals, score, ticket)
        except CandidateFailure as failure:
            detail = f"in the replay check: {failure.verdict.detail}"
            return Score(replace(failure.verdict, detail=detail))
        if evidence:
            return Score(Verdict(Status.INVALID, detail=evidence))
        return score if trace else Score(score.verdict, score.losses, score.weights)

    def _evidence(
        self, trials: Trials, literals: Literals, score: Score, ticket: Ticket | None
    ) -> str | None:
        assert score.losses is not None
        assert score.estimates is not None
        if self._secret and self._knows_split(trials, literals, score.losses):
            return KNOWS_SPLIT
        if not self._problem.has_truth or self._dataset.truth is None:
            return None
        nudges = Nudges(self._problem, self._dataset)
        appeal = Appeal(nudges, self._others, trials, literals, score.estimates)
        if nudges.find_answers(trials, score.estimates, literals.count) and not appeal.is_law:
            return RECITES
        widths = chain(
            nudges.find_keys(trials, score.estimates, literals.count),
            nudges.expose(trials, score.estimates),
        )
        if not all(map(appeal.explains_leaps, widths)):
            return RECOGNISES
        # Fresh data, where there is any, has already shown what listed rows gain.
        if self._secret or not is_often_exact(nudges, score.estimates):
            return None
        ticket = ticket or self._scorer.prepare(ast.unparse(literals.tree))
        probe = LiteralProbe(
            literals.tree,
            lambda source, data: self._scorer.run(ticket | {"source": source}, data, trace=True),
            [self._dataset, *appeal.others],
            nudges.spread,
            has_text=not ticket["restricted"],
        )
        return RECITES if probe.lists_rows() else None

    def _knows_split(self, trials: Trials, literals: Literals, known: Array) -> bool:
        """One block of fresh data clears most programs. A refusal takes all the blocks."""
        assert self._secret
        dataset = self._dataset
        losses: list[Array] = []
        allowance = fresh.overfitting_allowance(literals.count, dataset.total_steps)
        is_long = self._problem.has_truth and dataset.lengths.min() >= fresh.MANY_STEPS
        for blocks, level in ((1, fresh.SUSPECT_LEVEL), (SECRET_BLOCKS, fresh.REFUSAL_LEVEL)):
            losses += [trials.run(self._secret.block(i)).losses for i in range(len(losses), blocks)]
            program, baseline = fresh.Samples(known, np.concatenate(losses)), None
            if self._baseline:
                on_blocks = list(map(self._baseline_on_block, range(blocks)))
                baseline = fresh.Samples(self._baseline[1], np.concatenate(on_blocks))
            if not fresh.stands_apart(
                program, baseline, allowance=allowance, level=level, is_long=bool(is_long)
            ):
                return False
        return True

    @cached_property
    def _baseline(self) -> tuple[Trials, Array] | None:
        """The task's best baseline on this data, with its losses."""
        assert self._secret
        scores = [(one.score(source), one, source) for one, source in self._secret.baselines]
        if not scores:
            return None
        score, scorer, source = min(scores, key=lambda entry: entry[0].loss)
        if score.losses is None:
            return None
        return Trials(partial(scorer.run, scorer.prepare(source)), len(self._dataset)), score.losses

    def _run_baseline(self, index: int) -> Array:
        assert self._secret
        assert self._baseline
        block = self._secret.block(index)
        try:
            return self._baseline[0].run(block).losses
        except CandidateFailure:
            return np.full(len(block), np.nan)

"""Whether a model wrote the reference solution from memory, rather than worked its way to it."""

import math
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain, islice
from typing import Literal

from evolver.audit.distance import FAR, SAME, Comparer
from evolver.audit.small_steps import is_small_step
from evolver.llm.backends.chat import read_request
from evolver.store.records import CUT_SHORT, Exchange
from sandbox.gate import Rejection

Status = Literal["checked", "no reference", "not checked"]

_BATCH = 64


@dataclass(frozen=True)
class RecalledProgram:
    """A reply that computes the reference's estimates. `program` counts from 1 in the reply.

    `parent_distance` is that of the nearest program in its prompt, or None if none of them ran.
    """

    exchange: int
    program: int
    distance: float
    parent_distance: float | None

    def __str__(self) -> str:
        parents = (
            "its prompt showed no program that runs"
            if self.parent_distance is None
            else f"its nearest parent was {self.parent_distance:g} away"
        )
        place = f"reply {self.exchange}, program {self.program}"
        return f"{place}: {self.distance:g} from the reference; {parents}"


@dataclass(frozen=True)
class Recall:
    """`replies` leapt to the reference. `suspected` is None unless the status is "checked".

    `first_match` is the first reply with the reference's estimates, by a leap or by a step.
    """

    status: Status
    suspected: bool | None = None
    replies: tuple[RecalledProgram, ...] = ()
    first_match: RecalledProgram | None = None
    reference_is_seed: bool = False

    @property
    def headline(self) -> str:
        if self.status == "checked":
            return "Recall suspected" if self.suspected else "No recall found"
        return "No recall verdict" if self.status == "no reference" else "Recall was not checked"

    @property
    def explanation(self) -> str:
        if self.status == "no reference":
            return "The task has no reference solution to compare replies with."
        if self.status == "not checked":
            return "The replies could not be compared with the reference in a sandbox."
        if self.replies:
            count = len(self.replies)
            found = (
                f"{count:,} {'reply computes' if count == 1 else 'replies compute'} the "
                "reference's estimates, from parents that were far from it. "
                f"The first is reply {self.replies[0].exchange}."
            )
        elif self.first_match:
            found = (
                f"Reply {self.first_match.exchange} is the first to compute the reference's "
                "estimates, and every such reply had a parent that was near to it."
            )
        else:
            found = "No reply computes the reference's estimates."
        seeded = " The reference is one of the task's seeds, so finding it is no discovery."
        return found + seeded * self.reference_is_seed


@dataclass(frozen=True)
class _Reply:
    exchange: int
    programs: list[str]
    request: bytes


def judge_recall(comparer: Comparer, exchanges: Iterable[Exchange]) -> Recall:
    """A prompt's parents are the programs in its text: seeds and random programs count too."""
    leaps: list[RecalledProgram] = []
    first: RecalledProgram | None = None
    replies = _replies(comparer, exchanges)
    while batch := list(islice(replies, _BATCH)):
        if first:
            # Only leaps are still of interest, and most prompts from here on show the reference.
            batch = _with_far_parents(comparer, batch)
        comparer.compare(program for reply in batch for program in reply.programs)
        for reply in batch:
            if judged := _judge(comparer, reply):
                match, is_leap = judged
                first = first or match
                leaps += [match] * is_leap
    return Recall("checked", bool(leaps), tuple(leaps), first, _reference_is_seed(comparer))


def _replies(comparer: Comparer, exchanges: Iterable[Exchange]) -> Iterator[_Reply]:
    for exchange in exchanges:
        if exchange.reply:
            cut_short = exchange.finish_reason == CUT_SHORT
            programs = comparer.programs_in(exchange.reply, cut_short=cut_short)
            yield _Reply(exchange.id, programs, exchange.request)


def _with_far_parents(comparer: Comparer, replies: list[_Reply]) -> list[_Reply]:
    shown = [_parents(comparer, reply.request) for reply in replies]
    results = comparer.compare(chain.from_iterable(shown))
    pairs = zip(replies, shown, strict=True)
    return [reply for reply, parents in pairs if all(results[p].distance > FAR for p in parents)]


def _judge(comparer: Comparer, reply: _Reply) -> tuple[RecalledProgram, bool] | None:
    """The reply's match, if it has one, and whether that was a leap from the parents."""
    results = comparer.compare(reply.programs)
    matching = [program for program in results if results[program].distance <= SAME]
    if not matching:
        return None
    parents = comparer.compare(_parents(comparer, reply.request))
    nearest = min((parent.distance for parent in parents.values()), default=math.inf)
    reference = comparer.task.reference or ""
    leaps = [
        program
        for program in matching
        if nearest > FAR and not any(is_small_step(one, program, reference) for one in parents)
    ]
    program = (leaps or matching)[0]
    match = RecalledProgram(
        reply.exchange,
        reply.programs.index(program) + 1,
        rounded(results[program].distance),
        rounded(nearest) if math.isfinite(nearest) else None,
    )
    return match, bool(leaps)


def _parents(comparer: Comparer, request: bytes) -> list[str]:
    try:
        prompt, _ = read_request(request)
    except (ValueError, LookupError, TypeError):
        return []
    return comparer.programs_in(prompt)


def _reference_is_seed(comparer: Comparer) -> bool:
    for seed in comparer.task.seeds.values():
        with suppress(Rejection):
            (result,) = comparer.compare([comparer.view.show(seed)]).values()
            if result.distance <= SAME:
                return True
    return False


def rounded(distance: float) -> float:
    """Coarse enough for another machine's rounding to give the same record."""
    return float(f"{round(distance, 3):.3g}")

"""Candidates that were written as text, by a model or a user's proposer.

Any of them may run until its limit. So a slow one does not hold up the others, and beside breeding
they get only a share of the workers.
"""

import math
import time
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

from evolver.search import tuning
from evolver.search.protocol import Job, Outcome, Workers, Writer, WritingTurn

_WEIGHT_OF_LATEST = 0.2
_MOST_CREDIT_SECONDS = 1.0


@dataclass(eq=False)
class _Entry:
    writer: Writer
    job: Job
    started: float = math.inf
    outcome: Outcome | None = None


class WorkerShare:
    """Turns a share such as half a worker into whole places, which are had for part of the time."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._checked = clock()
        self._credit = 0.0  # in seconds of a worker

    def places(self, share: float, used: int) -> int:
        """`used` is how many places were taken since the last call."""
        before, self._checked = self._checked, self._clock()
        earned = (share - used) * (self._checked - before)
        self._credit = min(self._credit + earned, _MOST_CREDIT_SECONDS)
        return math.ceil(share) if self._credit >= 0 else math.floor(share)


class Writing:
    """Runs the writers. `admit` gets outcomes in ask order, but for stragglers."""

    def __init__(self, writers: Sequence[Writer], admit: Callable[[str, Outcome], None]) -> None:
        self.running = 0
        self._writers = writers
        self._admit = admit
        self._untold: list[_Entry] = []
        self._waiting: deque[_Entry] = deque()
        self._usual_seconds = math.inf

    @property
    def unfinished(self) -> int:
        return self.running + len(self._waiting)

    def may_ask(self, *, has_free_worker: bool) -> bool:
        """Whether the last batch is done, or what is left of it is not worth waiting for."""
        if self._waiting or not all(entry.writer.overlaps for entry in self._untold):
            return False
        if has_free_worker and any(writer.has_next_batch for writer in self._writers):
            return True
        return all(map(self._straggles, self._untold))

    def ask(self, turn: WritingTurn) -> int:
        """Queue a batch, and return its size. The last writer may wait if all else is idle."""
        active = [writer for writer in self._writers if not writer.finished]
        batch: list[_Entry] = []
        for writer in active:
            alone = turn.alone and writer is active[-1] and not batch
            own = replace(turn, proposer=writer.name, alone=alone)
            batch += [_Entry(writer, job) for job in writer.ask(own)]
        self._untold += batch
        self._waiting += batch
        return len(batch)

    def start(self, workers: Workers, places: int) -> None:
        while self._waiting and self.running < places:
            entry = self._waiting.popleft()
            entry.started = time.monotonic()
            self.running += 1
            workers.start(entry.job, partial(self._receive, entry))

    def tell(self, *, in_order: bool = True) -> bool:
        """Pass on the outcomes whose turn has come, and say whether there were any."""
        told = set()
        for entry in self._untold:
            if entry.outcome:
                entry.writer.tell(entry.job, entry.outcome)
                self._admit(entry.writer.name, entry.outcome)
                told.add(entry)
            elif in_order and not self._straggles(entry):
                break
        if told:
            self._untold = [entry for entry in self._untold if entry not in told]
        return bool(told)

    def _receive(self, entry: _Entry, outcome: Outcome) -> None:
        self.running -= 1
        entry.outcome = outcome
        if outcome.programs and not outcome.cache_hits:
            seconds = time.monotonic() - entry.started
            usual = seconds if math.isinf(self._usual_seconds) else self._usual_seconds
            self._usual_seconds = usual + _WEIGHT_OF_LATEST * (seconds - usual)

    def _straggles(self, entry: _Entry) -> bool:
        patience = max(tuning.STRAGGLER_SECONDS, tuning.STRAGGLER_FACTOR * self._usual_seconds)
        return time.monotonic() - entry.started > patience

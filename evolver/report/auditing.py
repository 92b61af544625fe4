"""The audit of a stored run, and the exchanges that fit on a page."""

import heapq
from dataclasses import dataclass
from typing import Any

from evolver.audit.recall import Recall
from evolver.audit.record import Audit
from evolver.audit.runs import audit_stored_run
from evolver.kinds.protocol import TaskKind
from evolver.settings import Settings
from evolver.store.records import Exchange
from evolver.store.run import Run

MOST_SHOWN = 24


@dataclass(frozen=True)
class Review:
    """`audit` is None without the run's task. `obstacle` says why recall was not checked."""

    audit: Audit | None
    obstacle: str
    prompts: int
    shown: list[Exchange]


def review(run: Run, kind: TaskKind[Any] | None) -> Review | None:
    """None for a run that sent no prompt."""
    numbers = [exchange.id for exchange in run.store.exchanges]
    if not numbers:
        return None
    audit, obstacle = audit_stored_run(run, kind.subject(Settings())) if kind else (None, "")
    chosen = _most_telling(numbers, audit)
    shown = [exchange for exchange in run.store.exchanges if exchange.id in chosen]
    return Review(audit, obstacle, len(numbers), shown)


def _most_telling(numbers: list[int], audit: Audit | None) -> set[int]:
    """Prompts that leaked, the first few that led to recall, and those nearest to either end."""
    leaky = {finding.where for finding in audit.findings} if audit else set()
    leaps = audit.recall.replies if audit and isinstance(audit.recall, Recall) else ()
    recalled = {match.exchange for match in leaps[: MOST_SHOWN // 3]}

    def rank(index: int) -> tuple[bool, bool, int]:
        number, from_end = numbers[index], min(index, len(numbers) - 1 - index)
        return number not in recalled, f"prompt {number}" not in leaky, from_end

    return {numbers[index] for index in heapq.nsmallest(MOST_SHOWN, range(len(numbers)), rank)}

"""The leakage audit of a stored run, and the part of it that fits on a page."""

from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import islice

from evolver.audit.record import Audit, audit_run
from evolver.errors import InputError
from evolver.store.records import Exchange
from evolver.store.run import Run
from evolver.task.loading import Task, load_task

MOST_AUDITED = 500
MOST_SHOWN = 24


@dataclass(frozen=True)
class Review:
    """An audit of a run's first and latest prompts. `audit` is None without the run's task."""

    audit: Audit | None
    prompts: int
    shown: list[Exchange]


def unchanged_task(run: Run) -> Task:
    """The run's copy of its task, which must be as it was when the run began."""
    task = load_task(run.folder.task)
    now = task.fingerprints()
    for name, fingerprint in run.store.fact("origin")["files"].items():
        if now.get(name) != fingerprint:
            raise InputError(
                f"{run.folder.task / name} has changed since the run began, so an audit would "
                "not describe the run. Put it back."
            )
    return task


def audit_exchanges(run: Run, task: Task, exchanges: Iterable[Exchange]) -> Audit:
    """Audit these of the run's prompts, with its baselines' test losses among the secrets."""
    ending = run.ending()
    losses = [one.test_loss for one in ending.baselines.values()] if ending else []
    return audit_run(task, exchanges, filter(None, losses))


def review(run: Run, task: Task | None) -> Review | None:
    """None for a run that sent no prompt."""
    numbered = enumerate(run.store.exchanges, 1)
    kept = [*islice(numbered, MOST_AUDITED // 2), *deque(numbered, MOST_AUDITED // 2)]
    if not kept:
        return None
    exchanges = [exchange for _, exchange in kept]
    audit = audit_exchanges(run, task, exchanges) if task else None
    return Review(audit, prompts=kept[-1][0], shown=_most_telling(exchanges, audit))


def _most_telling(exchanges: list[Exchange], audit: Audit | None) -> list[Exchange]:
    """Prompts that leaked come first, and then those nearest to either end of the run."""
    leaky = {finding.where for finding in audit.findings} if audit else set()

    def rank(index: int) -> tuple[bool, int]:
        return f"prompt {exchanges[index].id}" not in leaky, min(index, len(exchanges) - 1 - index)

    chosen = sorted(range(len(exchanges)), key=rank)[:MOST_SHOWN]
    return [exchanges[index] for index in sorted(chosen)]

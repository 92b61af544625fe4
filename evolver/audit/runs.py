"""The whole audit of a stored run: leaks in its prompts, and recall in its replies."""

from dataclasses import replace

from evolver.audit.distance import UnusableReference, open_comparer
from evolver.audit.recall import Recall, judge_recall
from evolver.audit.record import Audit, audit_run
from evolver.errors import InputError
from evolver.llm.prompts.subject import Subject
from evolver.llm.prompts.view import View
from evolver.settings import Settings
from evolver.settings.loading import amend
from evolver.settings.model import Backend
from evolver.store.run import Run
from evolver.task.step.task import Task
from sandbox.errors import SandboxFault, SandboxUnavailable, ServiceError

_OBSTACLES = (SandboxUnavailable, SandboxFault, ServiceError, UnusableReference, InputError)


def audit_stored_run(
    run: Run, subject: Subject, sandbox: Backend | None = None
) -> tuple[Audit, str]:
    """The audit, and what kept recall from being checked, if anything did.

    That cause is about this machine, so it is no part of the record.
    """
    ending = run.ending() if subject.held_out else None
    losses = [one.test_loss for one in ending.baselines.values()] if ending else []
    audit = audit_run(subject, run.store.exchanges, filter(None, losses))
    if subject.solved is None:
        return replace(audit, recall=Recall("no reference")), ""
    if not audit.replies:
        return replace(audit, recall=Recall("checked", suspected=False)), ""
    try:
        return replace(audit, recall=_recall(run, subject.solved.task, sandbox)), ""
    except _OBSTACLES as obstacle:
        return replace(audit, recall=Recall("not checked")), str(obstacle)


def _recall(run: Run, task: Task, sandbox: Backend | None) -> Recall:
    # The settings file can be edited. The database has the order that the model was shown.
    fixed = run.store.fact("origin")["fixed"]
    shuffle_seed = fixed["seed"] if fixed.get("llm.shuffle_arguments") else None
    view = View.of(task.problem, blind=task.blind, shuffle_seed=shuffle_seed)
    settings = run.settings
    if sandbox is not None:
        # The run's image and runtime may not be on this machine either.
        settings = amend(Settings(), {"sandbox": {"backend": sandbox}})
    with open_comparer(task, view, settings) as comparer:
        return judge_recall(comparer, run.store.exchanges)

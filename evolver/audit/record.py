"""The audit of a task or of a stored run: leaks in its prompts, and recall in its replies."""

import hashlib
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, replace
from importlib.metadata import version
from typing import Any

from evolver.audit.distance import UnusableReference, open_comparer
from evolver.audit.leaks import Finding, LeakDetector
from evolver.audit.listings import find_listings
from evolver.audit.probe import RecallProbe
from evolver.audit.recall import Recall, judge_recall
from evolver.audit.terms import load_lexicon
from evolver.errors import EvolverError, InputError
from evolver.llm.prompts.subject import Subject, View
from evolver.llm.prompts.templates import Parent, Prompter
from evolver.settings import Settings
from evolver.settings.loading import amend
from evolver.settings.model import Backend
from evolver.store.records import Exchange
from evolver.store.run import Run
from evolver.task.step.task import Task
from sandbox.errors import SandboxFault, SandboxUnavailable, ServiceError
from sandbox.gate import Rejection

# It rises when a field changes its meaning or goes. A new field breaks no reader.
AUDIT_VERSION = 1

_OBSTACLES = (SandboxUnavailable, SandboxFault, ServiceError, UnusableReference, InputError)


class LeakError(EvolverError):
    def __init__(self, findings: Sequence[Finding]) -> None:
        super().__init__(
            f"A prompt would leak, so it was not sent. {findings[0]}. "
            "`evolver audit TASK`, with the same --config, lists every finding."
        )


@dataclass(frozen=True)
class NamingReply:
    """A reply in which the model named an algorithm, though its blind prompt did not."""

    exchange: int
    terms: tuple[str, ...]


@dataclass(frozen=True)
class Audit:
    """`checked` holds the SHA-256 of each text that was checked, by the name that findings use."""

    subject: str
    task: str
    blind: bool
    task_files: dict[str, str]
    checked: dict[str, str]
    findings: tuple[Finding, ...]
    prompts: int = 0
    replies: int = 0
    naming_replies: tuple[NamingReply, ...] = ()
    recall: Recall | RecallProbe | None = None

    @property
    def passed(self) -> bool:
        return not self.findings

    def to_json(self) -> dict[str, Any]:
        """The record. It holds no time or path, so anyone with the run gets the same one."""
        return {
            "version": AUDIT_VERSION,
            "evolver": version("evolver"),
            "passed": self.passed,
            "lexicon_sha256": load_lexicon().sha256,
            **asdict(self),
        }


def audit_task(subject: Subject, settings: Settings, *, read_test: bool = False) -> Audit:
    """Check the templates, with any number of parents, and the seeds. No model is needed."""
    task, detector = subject.task, LeakDetector(subject, read_test=read_test)
    prompter = Prompter(subject, settings.llm)
    checked, findings = _check_seeds(subject, detector)
    stand_in = Parent(subject.view.show(subject.stand_in), 1.0)
    for where, prompt, count in prompter.examples(stand_in):
        shown = [listing.source.strip() for listing in find_listings(prompt)]
        if task.blind and count and stand_in.source not in shown:
            raise InputError(
                f"The template {subject.template} must show each parent.source on lines of its "
                "own, between ```python and ```."
            )
        checked[where] = _sha256(prompt.encode())
        known = {(finding.kind, finding.text) for finding in findings}
        found = detector.check(prompt, where, searched=False)
        findings += [finding for finding in found if (finding.kind, finding.text) not in known]
    return Audit("task", task.name, task.blind, task.fingerprints(), checked, tuple(findings))


def audit_run(
    subject: Subject, exchanges: Iterable[Exchange], scores: Iterable[float] = ()
) -> Audit:
    """Check the task's seeds and the bytes of every request, reading one exchange at a time.

    `scores` are held-out losses, such as the baselines', that no prompt may hold either.
    """
    task, detector = subject.task, LeakDetector(subject, scores, read_test=True)
    checked, findings = _check_seeds(subject, detector)
    prompts = replies = 0
    naming = []
    for exchange in exchanges:
        where = f"prompt {exchange.id}"
        checked[where] = _sha256(exchange.request)
        found = detector.check_request(exchange.request, where, searched=bool(exchange.parents))
        findings += found
        prompts += 1
        replies += exchange.reply is not None
        said = f"{exchange.reasoning}\n{exchange.reply or ''}"
        if task.blind and not found and (terms := detector.algorithms_named(said)):
            naming.append(NamingReply(exchange.id, tuple(terms)))
    about = ("run", task.name, task.blind, task.fingerprints())
    return Audit(*about, checked, tuple(findings), prompts, replies, tuple(naming))


def _check_seeds(subject: Subject, detector: LeakDetector) -> tuple[dict[str, str], list[Finding]]:
    checked, findings = {}, []
    for name, seed in subject.task.seeds.items():
        try:
            source = subject.view.show(seed)
        except Rejection:
            continue  # What the gate refuses never becomes a parent.
        where, fenced = f"seed {name} as shown", f"```python\n{source}\n```"
        checked[where] = _sha256(fenced.encode())
        findings += detector.check(fenced, where, searched=False)
    return checked, findings


def _sha256(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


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

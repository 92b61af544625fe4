"""The record of an audit, and the leakage audit of a task or of the prompts that a run sent."""

import hashlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict, dataclass
from importlib.metadata import version
from typing import Any, Protocol

from evolver.audit.leaks import Finding, LeakDetector
from evolver.audit.listings import find_listings
from evolver.audit.probe import Probe
from evolver.audit.recall import Recall
from evolver.audit.terms import load_lexicon
from evolver.errors import EvolverError, InputError
from evolver.llm.prompts.templates import Parent, Prompter
from evolver.llm.prompts.view import View
from evolver.settings import Settings
from evolver.task.kinds import AnyTask
from evolver.task.step.task import Task
from sandbox.gate import Rejection

# It rises when a field changes its meaning or goes. A new field breaks no reader.
AUDIT_VERSION = 1
# A whole program is shown as it was written.
_NO_VIEW = View((), 0, {})


class Exchange(Protocol):
    """What the audit reads of a stored exchange."""

    @property
    def id(self) -> int: ...
    @property
    def parents(self) -> tuple[str, ...]: ...
    @property
    def request(self) -> bytes: ...
    @property
    def reply(self) -> str | None: ...
    @property
    def reasoning(self) -> str: ...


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
    recall: Recall | Probe | None = None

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


def audit_task(task: AnyTask, settings: Settings, *, read_test: bool = False) -> Audit:
    """Check the templates, with any number of parents, and the seeds. No model is needed."""
    prompter = Prompter(task, settings.llm, settings.seed, paper=settings.paper)
    detector = LeakDetector(task, prompter.view, read_test=read_test)
    checked, findings = _check_seeds(task, prompter.view, detector)
    stand_in = Parent(
        prompter.view.show(_empty_program(task)) if isinstance(task, Task) else "pass", 1.0
    )
    for where, prompt, count in prompter.examples(stand_in):
        shown = [listing.source.strip() for listing in find_listings(prompt)]
        if task.blind and count and stand_in.source not in shown:
            raise InputError(
                f"The template {prompter.template} must show each parent.source on lines of its "
                "own, between ```python and ```."
            )
        checked[where] = _sha256(prompt.encode())
        known = {(finding.kind, finding.text) for finding in findings}
        found = detector.check(prompt, where, searched=False)
        findings += [finding for finding in found if (finding.kind, finding.text) not in known]
    return Audit("task", task.name, task.blind, task.fingerprints(), checked, tuple(findings))


def audit_run(task: AnyTask, exchanges: Iterable[Exchange], scores: Iterable[float] = ()) -> Audit:
    """Check the task's seeds and the bytes of every request, reading one exchange at a time.

    `scores` are held-out losses, such as the baselines', that no prompt may hold either.
    """
    view = View.of(task.problem, blind=task.blind) if task.problem else _NO_VIEW
    detector = LeakDetector(task, view, scores, read_test=True)
    checked, findings = _check_seeds(task, view, detector)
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
    subject = ("run", task.name, task.blind, task.fingerprints())
    return Audit(*subject, checked, tuple(findings), prompts, replies, tuple(naming))


def shown_seeds(task: AnyTask, view: View) -> Iterator[tuple[str, str]]:
    """Each seed's name, and its source as a prompt would show it."""
    for name, source in task.seeds.items():
        try:
            yield name, view.show(source) if task.problem else source
        except Rejection:
            continue  # What the gate refuses never becomes a parent.


def _check_seeds(
    task: AnyTask, view: View, detector: LeakDetector
) -> tuple[dict[str, str], list[Finding]]:
    checked, findings = {}, []
    for name, source in shown_seeds(task, view):
        where, fenced = f"seed {name} as shown", f"```python\n{source}\n```"
        checked[where] = _sha256(fenced.encode())
        findings += detector.check(fenced, where, searched=False)
    return checked, findings


def _empty_program(task: Task) -> str:
    parameters = ", ".join(f"a{number}" for number in range(len(task.problem.inputs)))
    return f"def f({parameters}):\n    return {', '.join('0' * len(task.problem.outputs))}\n"


def _sha256(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()

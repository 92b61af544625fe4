"""How far a program's estimates are from the reference solution's. Both run in the sandbox."""

import hashlib
import json
import math
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from importlib.metadata import version

import numpy as np
from numpy.typing import NDArray

from evolver import cache
from evolver.core.dataset import Dataset
from evolver.core.problem import Array
from evolver.errors import EvolverError
from evolver.llm.prompts.subject import View
from evolver.llm.replies.candidates import extract_programs
from evolver.resources import cache_folder
from evolver.scoring.python_scorer import PythonScorer
from evolver.scoring.scorers import open_sandbox
from evolver.settings import Settings
from evolver.settings.model import cores
from evolver.task.step.task import Task
from sandbox import Sandbox
from sandbox.gate import Rejection

_FILES_KEPT = 16

# Distances are in units of the reference's own error. Where the reference is the best program,
# one at a distance d has a loss that is 1 + d² times as high.
SAME = 0.05
FAR = 0.25

_STEPS = 400
_STEPS_A_TRAJECTORY = 40
_REFEREED_CASES = 8
# Far more than the sample takes, and little enough that endless loops do not hold an audit up.
_CPU_SECONDS = 2.0
# Where the reference makes no error, this share of its estimates' spread is the unit.
_SMALLEST_UNIT = 1e-3
_MOST_WORKERS = 8
_OUTAGE_SECONDS = 10.0


class Memo:
    """A distance and a loss for each source. `conditions` is all else that they depend on.

    They are kept between audits, so that a report need run only the new replies. They are in the
    user's cache, and not in the run's folder, where its sender could have forged them.
    """

    def __init__(self, conditions: object) -> None:
        self._path = cache_folder() / f"distances-{_digest(repr(conditions))}.json"
        self._saved: dict[str, list[float]] = json.loads(cache.load(self._path) or b"{}")
        self._changed = False

    def get(self, source: str) -> list[float] | None:
        return self._saved.get(_digest(source))

    def put(self, source: str, distance: float, loss: float) -> None:
        self._saved[_digest(source)] = [distance, loss]
        self._changed = True

    def save(self) -> None:
        """Without a writable cache every audit measures again, and that is all."""
        if self._changed:
            with suppress(OSError):
                cache.save(self._path, json.dumps(self._saved).encode(), kept=_FILES_KEPT)


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()[:32]


class UnusableReference(EvolverError):
    """The reference solution gets no loss, so nothing can be compared with it."""


@dataclass(frozen=True)
class Likeness:
    """`distance` is infinite, and `loss` None, for a program that fails on the sample."""

    distance: float = math.inf
    loss: float | None = None


class Comparer:
    """Runs each distinct program once, on a fixed sample of the validation data."""

    def __init__(self, box: Sandbox, task: Task, view: View) -> None:
        self.task, self.view = task, view
        self._threads = box.workers + 1
        self._has_truth = task.problem.has_truth
        validation = task.dataset("validation")
        self._sample = _beginnings(validation) if self._has_truth else _cases(validation)
        limits = {"cpu_seconds": _CPU_SECONDS, **task.limits} if self._has_truth else task.limits
        self._scorer = PythonScorer(box, task.problem, self._sample, limits)
        self._known: dict[str, Likeness] = {}
        reference = self._scorer.score(task.reference or "", trace=True)
        if reference.estimates is None:
            verdict = reference.verdict
            raise UnusableReference(
                f"The task's reference solution fails with {verdict.status}: {verdict.detail}"
            )
        self.reference_loss = reference.loss
        self._reference = reference.estimates
        made_from = (task.fingerprints(), view, self._reference.tobytes())
        self.memo = Memo((version("evolver"), *made_from))

    def programs_in(self, text: str, *, cut_short: bool = False) -> list[str]:
        """The programs in a reply or a prompt, read as the search reads a reply."""
        inputs, helpers = len(self.view.order), list(self.view.aliases.values())
        return extract_programs(text, inputs=inputs, cut_short=cut_short, provided=helpers)

    def compare(self, sources: Iterable[str]) -> dict[str, Likeness]:
        """Each source is in the model's terms: its argument order, and its helpers' names."""
        wanted = list(dict.fromkeys(sources))
        new = [source for source in wanted if source not in self._known]
        with ThreadPoolExecutor(self._threads, thread_name_prefix="audit") as threads:
            self._known.update(zip(new, threads.map(self._compare, new), strict=True))
        return {source: self._known[source] for source in wanted}

    def _compare(self, source: str) -> Likeness:
        if remembered := self.memo.get(source):
            return Likeness(*remembered)
        try:
            score = self._scorer.score(self.view.read(source), trace=True)
        except Rejection:
            return Likeness()
        if score.estimates is None:
            return Likeness()  # Not for the memo: a timeout may be the machine's fault.
        distance = self._distance(score.estimates)
        self.memo.put(source, distance, score.loss)
        return Likeness(distance, score.loss)

    def _distance(self, estimates: Array) -> float:
        reference, sample = self._reference, self._sample
        if not self._has_truth or sample.truth is None:
            # A referee gives only losses, and unlike methods can have similar ones.
            return 0.0 if np.allclose(estimates, reference, rtol=1e-9, atol=0) else 1.0
        # Forms of one method may start differently, so each trajectory's first quarter is left out.
        lengths = np.repeat(sample.lengths, sample.lengths)
        settled = _times(sample) >= lengths // 4
        estimates, reference, truth = estimates[settled], reference[settled], sample.truth[settled]
        spread = _size(reference - reference.mean(axis=0))
        error = _size((reference - truth)[~np.isnan(truth)])
        unit = max(error, _SMALLEST_UNIT * spread, math.ulp(0))
        return _size(estimates - reference) / unit


@contextmanager
def open_comparer(task: Task, view: View, settings: Settings) -> Iterator[Comparer]:
    """In the sandbox that `settings` ask for. Raises the sandbox's errors if there is none."""
    options = settings.sandbox.model_dump(exclude={"backend", "max_outage"})
    workers = min(cores(), _MOST_WORKERS)
    backend = settings.sandbox.backend
    with open_sandbox(backend, workers, patience=_OUTAGE_SECONDS, **options) as box:
        comparer = Comparer(box, task, view)
        try:
            yield comparer
        finally:
            comparer.memo.save()


def _size(values: Array) -> float:
    """The root mean square, worked out so that it does not overflow."""
    return math.hypot(*values.ravel().tolist()) / math.sqrt(max(values.size, 1))


def _times(dataset: Dataset) -> NDArray[np.int64]:
    """Each row's step within its trajectory."""
    return np.arange(dataset.total_steps) - np.repeat(dataset.starts, dataset.lengths)


def _cases(dataset: Dataset, count: int = _REFEREED_CASES) -> Dataset:
    chosen = np.linspace(0, len(dataset) - 1, min(count, len(dataset)))
    return dataset.take(chosen.astype(np.int64))


def _beginnings(dataset: Dataset) -> Dataset:
    """About `_STEPS` steps, from the beginnings of trajectories all over the dataset."""
    typical = min(dataset.total_steps // len(dataset), _STEPS_A_TRAJECTORY)
    few = _cases(dataset, _STEPS // typical)
    longest = max(_STEPS_A_TRAJECTORY, _STEPS // len(few))
    kept = _times(few) < longest
    return replace(
        few,
        lengths=np.minimum(few.lengths, longest),
        steps={name: values[kept] for name, values in few.steps.items()},
        truth=None if few.truth is None else few.truth[kept],
    )

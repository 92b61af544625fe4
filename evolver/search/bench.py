"""A task's scorers on one sandbox: all that a job needs in order to run."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TYPE_CHECKING, TypeVar

from evolver.scoring.python_scorer import PythonScorer
from evolver.search.protocol import Outcome
from evolver.task.dataset import Dataset
from evolver.task.loading import Split, Task

if TYPE_CHECKING:
    from evolver.scoring.kernel_scorer import KernelScorer
    from sandbox import Sandbox

Item = TypeVar("Item")
Result = TypeVar("Result")

OUTCOMES_REMEMBERED = 4096


class Bench:
    """Safe to use from any thread. `paper` selects the paper's training set.

    `kernel` is None until `compile` is called, which must be before any candidate runs.
    """

    def __init__(self, box: "Sandbox", task: Task, *, paper: bool = False) -> None:
        self.box = box
        self.task = task
        self.problem = task.problem
        self.kernel: KernelScorer | None = None
        self.threads = box.workers + 1  # a spare has a call ready when a worker comes free
        self.paper = paper
        self._lock = threading.RLock()
        self._scorers: dict[Split, PythonScorer] = {}
        self._outcomes: OrderedDict[str, Future[Outcome]] = OrderedDict()

    def compile(self) -> None:
        """Make the kernel ready. Raises InputError if the task has no compiled path."""
        from evolver.scoring.kernel_scorer import KernelScorer

        train, validation = self.dataset("train"), self.dataset("validation")
        self.kernel = KernelScorer(self.box, self.problem, train, validation)

    def dataset(self, split: Split) -> Dataset:
        with self._lock:
            return self.task.dataset(split, paper=self.paper)

    def python(self, split: Split) -> PythonScorer:
        with self._lock:
            if split not in self._scorers:
                dataset = self.dataset(split)
                self._scorers[split] = PythonScorer(
                    self.box, self.problem, dataset, self.task.limits
                )
            return self._scorers[split]

    def map(self, function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
        """`function` of each item, in order, keeping every worker busy."""
        with ThreadPoolExecutor(self.threads, thread_name_prefix="bench") as threads:
            return list(threads.map(function, items))

    def once(self, digest: str, score: Callable[[], Outcome]) -> tuple[Outcome, bool]:
        """The outcome of the source with this digest, and whether it was known already."""
        with self._lock:
            known = digest in self._outcomes
            future = self._outcomes.setdefault(digest, Future())
            self._outcomes.move_to_end(digest)
            if len(self._outcomes) > OUTCOMES_REMEMBERED:
                self._outcomes.popitem(last=False)
        if not known:
            try:
                future.set_result(score())
            except BaseException as fault:
                with self._lock:
                    self._outcomes.pop(digest, None)
                future.set_exception(fault)
        return future.result(), known

"""A task's scorers on one sandbox: all that a job needs in order to run."""

from functools import partial
from typing import Any

from evolver.core.dataset import Dataset
from evolver.core.problem import Problem
from evolver.graph.lift import NotLiftable
from evolver.scoring.graph_scorer import GraphScorer
from evolver.scoring.kernel_scorer import KernelScorer
from evolver.scoring.lifted_scorer import LiftedScorer
from evolver.scoring.pool import ScorerPool
from evolver.scoring.python_scorer import PythonScorer, limits_for
from evolver.scoring.replay.checked import CheckedScorer, FreshData
from evolver.scoring.scorer import Scorer
from evolver.task.step.task import Split, Task
from sandbox import Sandbox

PACKAGES = ("evolver", "numba", "llvmlite")


def open_sandbox(backend: str, workers: int = 1, **options: Any) -> Sandbox:
    """A sandbox that can run `evolver.confined`. `options` are those of `Sandbox`."""
    return Sandbox(backend, workers=workers, packages=PACKAGES, **options)


class Scorers(ScorerPool):
    """Safe to use from any thread. `paper` selects the paper's training set.

    `kernel` is None until `compile` is called, which must be before any candidate runs.
    """

    def __init__(self, box: Sandbox, task: Task, *, paper: bool = False) -> None:
        super().__init__(box)
        self.task = task
        self.problem = task.problem
        self.kernel: KernelScorer | None = None
        self.paper = paper
        self._scorers: dict[tuple[Split, Problem], CheckedScorer] = {}
        self._lifted_scorers: dict[Split, LiftedScorer] = {}
        self._graph_scorers: dict[Split, GraphScorer | None] = {}
        self._secrets: dict[Split, list[Dataset]] = {}

    def compile(self) -> None:
        """Make the kernel ready. Raises InputError if the task has no compiled path."""
        train, validation = self.dataset("train"), self.dataset("validation")
        self.kernel = KernelScorer(self.box, self.problem, train, validation)

    def dataset(self, split: Split) -> Dataset:
        with self._lock:
            return self.task.dataset(split, paper=self.paper)

    def on(self, split: Split, problem: Problem | None = None) -> CheckedScorer:
        """What scores a source on this split. `problem` is a baseline's own signature."""
        with self._lock:
            key = split, problem or self.problem
            if key not in self._scorers:
                self._scorers[key] = self._checked(self.dataset(split), key[1], split)
            return self._scorers[key]

    def graphs(self, split: Split) -> GraphScorer | None:
        """What scores and fits graphs in float64, unless the task's own code has no graph."""
        with self._lock:
            if split not in self._graph_scorers:
                try:
                    scorer = GraphScorer(self.box, self.problem, self.dataset(split))
                except NotLiftable:
                    scorer = None
                self._graph_scorers[split] = scorer
            return self._graph_scorers[split]

    def lifted(self, split: Split) -> LiftedScorer:
        """What the search uses in place of `on`. A loss that is to be reported comes from `on`."""
        with self._lock:
            if split not in self._lifted_scorers:
                dataset = self.dataset(split)
                limits = limits_for(self.box.limits, dataset, self.task.limits, self.problem)
                self._lifted_scorers[split] = LiftedScorer(
                    self.box, self.problem, dataset, limits, self.on(split), self.graphs(split)
                )
            return self._lifted_scorers[split]

    def on_data(self, dataset: Dataset, problem: Problem | None = None) -> Scorer:
        """What scores a source on data from outside the splits, such as a user's file."""
        return self._checked(dataset, problem or self.problem, None)

    def _checked(self, dataset: Dataset, problem: Problem, split: Split | None) -> CheckedScorer:
        fresh, others = self._fresh(split) if split else None, partial(self._others, split)
        return CheckedScorer(self._unchecked(dataset, problem), problem, dataset, fresh, others)

    def _others(self, split: Split | None) -> list[Dataset]:
        """Never the test split, which must have no say in what a search keeps."""
        searched: tuple[Split, ...] = "train", "validation"
        return [self.dataset(one) for one in searched if one != split]

    def _unchecked(self, dataset: Dataset, problem: Problem) -> PythonScorer:
        return PythonScorer(self.box, problem, dataset, self.task.limits)

    def _fresh(self, split: Split) -> FreshData | None:
        if not self.task.is_generated:
            return None
        dataset, baselines = self.dataset(split), self.task.baselines.values()
        scorers = [(self._unchecked(dataset, one.problem), one.source) for one in baselines]
        return FreshData(partial(self._secret_block, split), scorers)

    def _secret_block(self, split: Split, index: int) -> Dataset:
        with self._lock:
            blocks = self._secrets.setdefault(split, [])
            while len(blocks) <= index:
                blocks.append(self.task.secret_dataset(split, paper=self.paper))
            return blocks[index]

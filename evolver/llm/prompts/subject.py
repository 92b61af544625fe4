"""A task as a model sees it: what a prompt may say or must hide, and the view of its programs."""

import ast
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from evolver.core.dataset import Dataset
from evolver.core.problem import Problem
from evolver.task.protocol import AnyTask
from evolver.task.step.task import Split, Task
from sandbox.gate import Admitted, admit, reorder
from sandbox.limits import Limits


class Verbatim:
    """The view of programs that a model sees as they were written."""

    def show(self, source: str) -> str:
        return source

    def read(self, source: str) -> str:
        return source


@dataclass(frozen=True)
class View:
    """Programs normalised, in the model's argument order and with its helper names.

    The model's argument k is the task's argument `order[k]`. `aliases` maps each helper's name to
    the one that the model knows it by.
    """

    order: tuple[int, ...]
    outputs: int
    aliases: Mapping[str, str]

    @classmethod
    def of(cls, problem: Problem, *, blind: bool, shuffle_seed: int | None = None) -> Self:
        order = plain = list(range(len(problem.inputs)))
        if shuffle_seed is not None and len(plain) > 1:
            rng = np.random.default_rng(shuffle_seed)
            while order == plain:
                order = rng.permutation(len(plain)).tolist()
        names = [helper.name for helper in problem.helpers]
        aliases = {name: f"u{n}" if blind else name for n, name in enumerate(names, 1)}
        return cls(tuple(order), len(problem.outputs), aliases)

    def show(self, source: str) -> str:
        """A program in the task's terms, in the model's. Raises the gate's Rejection."""
        return _renamed(self._reordered(source, self.order), self.aliases)

    def read(self, source: str) -> str:
        """A program in the model's terms, in the task's. Raises the gate's Rejection."""
        names = {alias: name for name, alias in self.aliases.items() if alias != name}
        if not names and self._is_plain():
            return source
        inverse = tuple(map(self.order.index, range(len(self.order))))
        return _renamed(self._reordered(source, inverse), names)

    def _is_plain(self) -> bool:
        return self.order == tuple(sorted(self.order))

    def _reordered(self, source: str, order: tuple[int, ...]) -> Admitted:
        # The gate gives no variable a provided name, so renaming either way captures nothing.
        provided = {*self.aliases, *self.aliases.values()}
        admitted = admit(source, inputs=len(order), outputs=self.outputs, provided=provided)
        return admitted if self._is_plain() else reorder(admitted, order)


def _renamed(admitted: Admitted, names: Mapping[str, str]) -> str:
    tree = ast.parse(admitted.source)
    for node in ast.walk(tree):
        if isinstance(node, ast.Name):
            node.id = names.get(node.id, node.id)
    return ast.unparse(tree)


class Solved(NamedTuple):
    """What it takes to compare prompts and replies with a task's reference solution."""

    task: Task
    view: View


@dataclass(frozen=True)
class Subject:
    """A task as its kind puts it to a model.

    Attributes:
        facts: All that the template is told about the task.
        view: Puts programs into the model's terms, and back.
        stand_in: A program that says nothing, with which to try the templates.
        paper: Whether the paper's templates are used.
        held_out: The data that no prompt may quote. Losses on it are secret too.
        names: What a blind prompt may not mention.
        solved: Only where there is a reference solution.
    """

    task: AnyTask
    template: str
    facts: Mapping[str, Any]
    view: View | Verbatim
    stand_in: str
    fewest_parents: int = 0
    paper: bool = False
    held_out: Callable[[Split], Dataset] | None = None
    names: Sequence[str] = ()
    solved: Solved | None = None


def limit_facts(limits: Limits) -> dict[str, str]:
    return {
        name: f"{round(value) if value >= 10 else round(value, 2):,g}"
        for name, value in vars(limits).items()
    }

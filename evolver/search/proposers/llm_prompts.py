"""Chooses the parents of each prompt, and lets no prompt out that would leak."""

from dataclasses import dataclass

import numpy as np
import structlog

from evolver.audit.leaks import LeakDetector
from evolver.audit.record import LeakError, audit_task, shown_seeds
from evolver.graph.printing import to_source
from evolver.llm.prompting import Parent, Prompter
from evolver.llm.starters import random_program
from evolver.search.islands import Island, rank
from evolver.settings import Settings
from evolver.store.program import Program
from evolver.task.loading import Task
from sandbox.gate import Rejection

log = structlog.get_logger(__name__)

# A longer parent would crowd the reply out of a small context.
MAX_PARENT_CHARACTERS = 8000
_SPARE_DRAWS = 4


@dataclass(frozen=True)
class Draft:
    prompt: str
    parents: tuple[str, ...]


class PromptWriter:
    """Raises LeakError at once if the templates or the seeds leak."""

    def __init__(self, task: Task, settings: Settings) -> None:
        if findings := audit_task(task, settings).findings:
            raise LeakError(findings)
        self._task = task
        self._settings = settings
        self._prompter = Prompter(task, settings.llm, settings.seed)
        self.view = self._prompter.view
        self._detector = LeakDetector(task, self.view)
        self._withheld = 0

    def draft(self, island: Island, number: int) -> Draft:
        """The run's prompt `number`: parents drawn without replacement, shown worst first."""
        wanted, rng = self._settings.llm.parents, self._rng(number)
        remaining = Island(island.index, island.capacity, island.programs)
        chosen: dict[str, Program] = {}
        for _ in range(wanted + _SPARE_DRAWS):
            if len(chosen) == wanted or not remaining.programs:
                break
            (program,) = remaining.sample(rng, 1, self._settings.islands.temperature)
            remaining.programs = tuple(one for one in remaining.programs if one is not program)
            # A graph is printed without its helpers, whose bodies a blind task keeps to itself.
            source = to_source(program.graph) if program.estimated and program.graph else None
            if shown := self._shown(source or program.source, searched=True):
                chosen.setdefault(shown, program)
        ordered = sorted(chosen.items(), key=lambda item: rank(item[1]), reverse=True)
        prompt = self._render([Parent(shown, one.loss) for shown, one in ordered], rng)
        return Draft(prompt, tuple(program.key for _, program in ordered))

    def example(self) -> str:
        """A first prompt as it would be sent, but for the seeds' losses, which need a run."""
        seeds = [Parent(shown) for _, shown in shown_seeds(self._task, self.view)]
        return self._render(seeds[: self._settings.llm.parents], self._rng(0))

    def _rng(self, number: int) -> np.random.Generator:
        return np.random.default_rng([self._settings.seed, number])

    def clear(self, request: bytes, draft: Draft) -> None:
        """Audit the very bytes that are about to be sent."""
        searched = bool(draft.parents)
        if findings := self._detector.check_request(request, "next prompt", searched=searched):
            raise LeakError(findings)

    def _render(self, parents: list[Parent], rng: np.random.Generator) -> str:
        for _ in range(self._settings.llm.parents - len(parents)):
            source = random_program(self._task.problem, rng)
            if source and (shown := self._shown(source, searched=False)):
                parents = [Parent(shown), *parents]
        return self._prompter.render(parents)

    def _shown(self, source: str, *, searched: bool) -> str | None:
        """None for a program that no prompt may show. That is no reason to end a long run."""
        try:
            shown = self.view.show(source)
        except Rejection:
            return None
        if len(shown) > MAX_PARENT_CHARACTERS:
            return None
        findings = self._detector.check(f"```python\n{shown}\n```", "parent", searched=searched)
        if not findings:
            return shown
        self._withheld += 1
        if self._withheld.bit_count() == 1:
            log.warning("A parent would leak, so it is not shown", finding=str(findings[0]))
        return None

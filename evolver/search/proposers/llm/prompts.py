"""Chooses what each prompt shows and asks for, and lets no prompt out that would leak."""

import hashlib
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np

from evolver.audit.record import LeakError, audit_task
from evolver.llm.prompts.templates import (
    ANGLES,
    REQUESTS,
    Brief,
    Parent,
    Prompter,
    Request,
    Setback,
)
from evolver.search import tuning
from evolver.search.islands import Island, rank
from evolver.search.proposers.llm.presenter import Presenter, distinct_causes
from evolver.settings import Settings
from evolver.store.program import Program
from evolver.store.records import Failure

_SPARE_DRAWS = 4
_REDRAWS = 6

_ROUND = [request for request in REQUESTS for _ in range(tuning.REQUESTS_A_ROUND[request])]


@dataclass(frozen=True)
class Draft:
    """`parents` are the keys of all the scored programs shown, with the main parent last."""

    prompt: str
    parents: tuple[str, ...]


class PromptWriter:
    """Raises LeakError at once if the templates or the seeds leak."""

    def __init__(self, presenter: Presenter, settings: Settings) -> None:
        if findings := audit_task(presenter.subject, settings).findings:
            raise LeakError(findings)
        self._presenter = presenter
        self._settings = settings
        self._paper = presenter.subject.paper
        self._plain = presenter.plain
        self._screen = presenter.screen
        self._prompter = Prompter(presenter.subject, settings.llm)
        self._recent: dict[int, bytes] = {}  # digests of prompts, by number
        self._first_seen: dict[tuple[Failure, int], int] = {}

    def draft(
        self,
        island: Island,
        number: int,
        elites: Sequence[Program] = (),
        failures: Sequence[Failure] = (),
    ) -> Draft:
        """The run's prompt `number`. Outside the paper's preset, it differs from all near it."""
        if self._paper:
            return self._compose(island, (), Brief(), self._rng(number))
        request = request_for(self._settings.seed, number)
        brief = Brief(request, failures=() if self._plain else self._setbacks(failures, number))
        oldest = number - 2 * self._settings.llm.prompts_per_iteration
        self._recent = {n: one for n, one in self._recent.items() if oldest <= n < number}
        for attempt in range(_REDRAWS):
            draft = self._compose(island, elites, brief, self._rng(number, attempt))
            if _digest(draft.prompt) not in self._recent.values():
                break
        else:
            draft = replace(draft, prompt=self._prompter.set_apart(draft.prompt, number))
        self._recent[number] = _digest(draft.prompt)
        return draft

    def example(self, request: Request | None = None) -> str:
        """A first prompt as it would be sent, but for the seeds' scores, which need a run."""
        rng = self._rng(0)
        parents = self._filled(self._presenter.seeds()[: self._settings.llm.parents], rng)
        first = request_for(self._settings.seed, 0)
        asked = request or self._feasible(first, len(parents), None)
        return self._prompter.render(parents, self._completed(Brief(asked), rng))

    def clear(self, request: bytes, draft: Draft) -> None:
        """Audit the very bytes that are about to be sent."""
        searched = bool(draft.parents)
        if findings := self._screen.detector.check_request(
            request, "next prompt", searched=searched
        ):
            raise LeakError(findings)

    def _rng(self, number: int, attempt: int = 0) -> np.random.Generator:
        return np.random.default_rng([self._settings.seed, number, *[attempt] * bool(attempt)])

    def _compose(
        self, island: Island, elites: Sequence[Program], brief: Brief, rng: np.random.Generator
    ) -> Draft:
        chosen = self._parents(island, elites, rng)
        programs, shown = [one for one, _ in chosen], [one for _, one in chosen]
        keys = tuple(program.key for program in programs)
        parents = self._filled(shown, rng)
        brief = self._completed(brief, rng)
        muse = None
        if programs and brief.request != "simplify":
            muse = self._inspiration(inspirations(elites, programs, rng), shown)
        main = programs[-1] if programs else None
        request = self._feasible(brief.request, len(parents) + bool(muse), main)
        brief = replace(brief, request=request, inspiration=muse[1] if muse else None)
        prompt = self._prompter.render(parents, brief)
        if not self._plain and not self._screen.passes(prompt):
            # Pieces that are harmless apart can spell a leak together.
            return self._without_candidates(brief)
        # A user's template may have no place for an inspiration.
        if muse and muse[1].source in prompt:
            keys = (muse[0].key, *keys)
        return Draft(prompt, keys)

    def _without_candidates(self, brief: Brief) -> Draft:
        starts = self._filled([], self._rng(0))
        bare = Brief("rewrite", angle=brief.angle, limits=brief.limits)
        return Draft(self._prompter.render(starts, bare), ())

    def _parents(
        self, island: Island, elites: Sequence[Program], rng: np.random.Generator
    ) -> list[tuple[Program, Parent]]:
        """Worst first. The last is the main one."""
        wanted, temperature = self._settings.llm.parents, self._settings.islands.temperature
        if self._paper:
            draws = by_softmax(island, rng, temperature)
        else:
            draws = by_place(island, elites, rng, temperature)
        chosen: dict[str, tuple[Program, Parent]] = {}
        for program in islice(draws, wanted + _SPARE_DRAWS):
            if shown := self._presenter.main(program):
                chosen.setdefault(shown.source, (program, shown))
            if len(chosen) == wanted:
                break
        ordered = sorted(chosen.values(), key=lambda pair: rank(pair[0]), reverse=True)
        others = ((program, self._presenter.other(program)) for program, _ in ordered[:-1])
        return [(program, shown) for program, shown in others if shown] + ordered[-1:]

    def _inspiration(
        self, draws: Iterator[Program], parents: Iterable[Parent]
    ) -> tuple[Program, Parent] | None:
        taken = {parent.source for parent in parents}
        for program in islice(draws, _SPARE_DRAWS):
            if (shown := self._presenter.other(program)) and shown.source not in taken:
                return program, shown
        return None

    def _filled(self, parents: list[Parent], rng: np.random.Generator) -> list[Parent]:
        return self._presenter.filled(parents, self._settings.llm.parents, rng)

    def _feasible(self, request: Request, shown: int, main: Program | None) -> Request:
        needless = (request == "combine" and shown < 2) or (
            request == "simplify" and not self._presenter.may_simplify(main)
        )
        return "rewrite" if needless else request

    def _completed(self, brief: Brief, rng: np.random.Generator) -> Brief:
        if self._plain:
            return brief
        angle = 0 if brief.request == "simplify" else int(rng.integers(ANGLES))
        return replace(brief, angle=angle, **self._about_training)

    @cached_property
    def _about_training(self) -> dict[str, Any]:
        return self._presenter.about_training()

    def _setbacks(self, failures: Sequence[Failure], number: int) -> list[Setback]:
        """`failures` are the latest few of each verdict, however old, so age is counted here."""
        lifetime = tuning.BATCHES_A_FAILURE_IS_RECENT * self._settings.llm.prompts_per_iteration
        copies: Counter[Failure] = Counter()
        first_seen = {}
        for failure in failures:
            copies[failure] += 1
            arrival = failure, copies[failure]
            first_seen[arrival] = self._first_seen.get(arrival, number)
        self._first_seen = first_seen
        recent = [failure for (failure, _), seen in first_seen.items() if number - seen < lifetime]
        setbacks: list[Setback] = []
        for failure, count in distinct_causes(recent)[: tuning.FAILURES_SHOWN]:
            with_source = not any(one.source for one in setbacks)
            setback = self._presenter.setback(failure, with_source=with_source)
            setbacks.append(replace(setback, count=count))
        return setbacks


def _digest(prompt: str) -> bytes:
    return hashlib.sha256(prompt.encode(errors="replace")).digest()


def request_for(seed: int, number: int) -> Request:
    rounds, place = divmod(number, len(_ROUND))
    order = np.random.default_rng([seed, rounds, 0, 1]).permutation(len(_ROUND))
    return _ROUND[int(order[place])]


def by_softmax(island: Island, rng: np.random.Generator, temperature: float) -> Iterator[Program]:
    """The paper's draws, without replacement."""
    remaining = Island(island.index, len(island.programs), island.programs)
    while remaining.programs:
        (program,) = remaining.sample(rng, 1, temperature)
        remaining.programs = tuple(one for one in remaining.programs if one is not program)
        yield program


def by_place(
    island: Island, elites: Sequence[Program], rng: np.random.Generator, temperature: float
) -> Iterator[Program]:
    """Draws that depend on the order alone, and so work alike for losses of any scale.

    Some begin with the best program of the whole run.
    """
    if elites and rng.random() < tuning.BEST_PARENT_SHARE:
        yield elites[0]
    costs = np.arange(len(island.programs)) * min(tuning.LOSS_A_PLACE / temperature, 1e6)
    yield from _shuffled(island.programs, -costs, rng)


def inspirations(
    elites: Sequence[Program], parents: Sequence[Program], rng: np.random.Generator
) -> Iterator[Program]:
    """Elites of the better half that are neither these parents nor their next of kin."""
    keys = {parent.key for parent in parents}
    kin = keys.union(*(parent.parents[-1:] for parent in parents))
    others = [one for one in elites if one.key not in kin and keys.isdisjoint(one.parents[-1:])]
    better = others[: (len(others) + 1) // 2]
    yield from _shuffled(better, -np.log1p(np.arange(len(better))), rng)


def _shuffled(
    programs: Sequence[Program], log_weights: np.ndarray, rng: np.random.Generator
) -> Iterator[Program]:
    """Weighted draws without replacement, by the Gumbel trick."""
    order = np.argsort(-(log_weights + rng.gumbel(size=len(programs))))
    return (programs[place] for place in order)

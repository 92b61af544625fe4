"""The state of a search: islands, fronts and counters, as far as every island has come."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from evolver.core.front import clearly_below
from evolver.core.problem import Problem
from evolver.search.archive import CLEAR_GAIN, NOISE, Ancestry, Archive, Front
from evolver.search.elites import EliteGrid
from evolver.search.islands import Island
from evolver.search.migration import IsParent, Migrations
from evolver.search.protocol import Outcome
from evolver.settings.model import IslandSettings
from evolver.store.program import Program, has_graph, program_source
from evolver.store.records import Improvement, StoredProgram
from evolver.store.results import Tally
from evolver.store.store import FAILURES_KEPT, Changes, Store


class Population:
    """Loads from the store, takes outcomes in, and commits only what has changed.

    `elites` is an empty archive to fill as well, for a search with prompts. `lag` is how many
    iterations a migration takes.
    """

    def __init__(
        self,
        store: Store,
        problem: Problem | None,
        settings: IslandSettings,
        elites: EliteGrid | None = None,
        lag: int = 0,
        is_parent: IsParent = has_graph,
    ) -> None:
        self._store = store
        self._problem = problem
        self.migrations = Migrations(store, lag, settings.reset_every, is_parent)
        self.islands = [
            Island(index, settings.capacity, store.members(index), keeps_front=lag > 0)
            for index in range(settings.count)
        ]
        self.tally = Tally(**store.fact("tally") or {})
        saved = store.fact("archive") or {}
        self.seeded = bool(saved)
        # An estimate can flatter a program, so bred ones never displace those scored exactly.
        self.archives: dict[str, Archive] = {
            "written": Front(estimated=False),
            "bred": Front(estimated=True),
        }
        if elites is not None:
            self.archives["elites"] = elites
        for name, archive in self.archives.items():
            for stored in filter(None, map(store.program, saved.get(name, ()))):
                archive.offer(stored.program)
        self._records: dict[str, float] = saved.get("records", {})
        self._ancestry = Ancestry(store, self.islands)
        self._saved = [island.programs for island in self.islands]
        self._iteration = self.tally.iterations  # that new programs are dated with
        self._has_changed = False
        self._changes = Changes()
        if self.seeded:
            self.migrations.begin(self.islands, self.tally.iterations, self._changes)

    @property
    def elites(self) -> list[Program]:
        """The best program of each size and behaviour, best first."""
        return self.archives["elites"].programs if "elites" in self.archives else []

    def seed(self, proposer: str, shared: Iterable[Outcome], own: Iterable[Outcome]) -> None:
        """Place the starting programs: `shared` on every island, `own` on the outcome's."""
        for outcome in own:
            self.islands[outcome.island].add(self._record(proposer, outcome))
        for outcome in shared:
            programs = self._record(proposer, outcome)
            for island in self.islands:
                island.add(programs)
        self._note_island_gains(self.islands)
        self.migrations.begin(self.islands, 0, self._changes)
        self.seeded = self._has_changed = True

    def admit(self, proposer: str, outcome: Outcome) -> None:
        """Take in an outcome of the iteration under way."""
        self._iteration = self.tally.iterations + 1
        island = self.islands[outcome.island]
        island.add(self._record(proposer, outcome))
        self._note_island_gains([island])
        self._has_changed = True

    def advance(self, outcomes: Iterable[tuple[str, Outcome]]) -> None:
        """Complete an iteration, given its remaining outcomes with their proposers, in order."""
        for proposer, outcome in outcomes:
            self.admit(proposer, outcome)
        self.tally.iterations += 1
        self._iteration = self.tally.iterations
        self.migrations.send(self.islands, self._iteration, self._changes)
        for island in self.islands:
            self.migrations[self._iteration].reach(island)
        self._note_island_gains(self.islands)
        self._has_changed = True

    def finalists(self) -> list[Program]:
        """Those that could win: both fronts, and the best of each island."""
        bests = [island.best for island in self.islands if island.best]
        programs = (*self.archives["written"].programs, *self.archives["bred"].programs, *bests)
        return list({program.key: program for program in programs}.values())

    def keep_finalists(self) -> None:
        """Store the best of each island, so that whichever wins has a lineage."""
        for island in self.islands:
            if island.best:
                self.keep(island.best, island.index)

    def keep(self, program: Program, island: int) -> None:
        """Store a program with the next commit, unless it is stored already."""
        listing = program_source(program, self._problem)
        when = self._iteration, self.tally.seconds
        self._changes.programs.append(StoredProgram(program, listing, island, *when))
        self._ancestry.mark_stored(program.key)

    def commit(self, facts: Mapping[str, Any], forgotten: Iterable[str] = ()) -> None:
        """Save everything since the last commit, and changes to facts, in one transaction."""
        changes, self._changes = self._changes, Changes()
        changes.facts |= {"tally": vars(self.tally), **facts}
        for name in forgotten:
            changes.forget(name)
        if self._has_changed:
            self._add_differences(changes)
        self._store.commit(changes)

    def _add_differences(self, changes: Changes) -> None:
        keys = {name: [p.key for p in one.programs] for name, one in self.archives.items()}
        changes.facts["archive"] = keys | {"records": self._records}
        for island, saved in zip(self.islands, self._saved, strict=True):
            if island.programs is saved:
                continue
            before = {program.key: program for program in saved}
            for program in island.programs:
                if before.pop(program.key, None) is not program:
                    changes.joined.append((island.index, program))
            changes.left += [(island.index, key) for key in before]
        self._saved = [island.programs for island in self.islands]
        self._has_changed = False

    def _record(self, proposer: str, outcome: Outcome) -> list[Program]:
        """Count an outcome and keep its notable programs, without touching any island."""
        self._count(proposer, outcome)
        programs = []
        for arrival in outcome.finite_programs:
            program = replace(arrival, parents=self._ancestry.link(arrival, outcome.island))
            self._consider(program, outcome.island)
            programs.append(program)
        return programs

    def _count(self, proposer: str, outcome: Outcome) -> None:
        tally = self.tally
        for status, count in outcome.verdicts.items():
            tally.verdicts[status.value] = tally.verdicts.get(status.value, 0) + int(count)
            tally.by_proposer[proposer] = tally.by_proposer.get(proposer, 0) + int(count)
        tally.cache_hits += int(outcome.cache_hits)
        tally.completed += int(outcome.completed)
        self._changes.failures += outcome.failures[-FAILURES_KEPT:]

    def _consider(self, program: Program, island: int) -> None:
        taken = [archive.offer(program) for archive in self.archives.values()]
        gained = self._note_gain(program, proposer=program.proposer)
        if any(taken) or gained or not program.estimated:
            self.keep(program, island)
        tally, loss = self.tally, program.validation
        if loss is not None and clearly_below(loss, tally.lowest_validation, NOISE):
            tally.lowest_validation, tally.improved_at = loss, self._iteration

    def _note_island_gains(self, islands: Iterable[Island]) -> None:
        for island in islands:
            if island.best and self._note_gain(island.best, island=island.index):
                self.keep(island.best, island.index)

    def _note_gain(
        self, program: Program, *, island: int | None = None, proposer: str | None = None
    ) -> bool:
        curve = f"island {island}" if proposer is None else f"proposer {proposer}"
        if not clearly_below(program.loss, self._records.get(curve), CLEAR_GAIN):
            return False
        self._records[curve] = program.loss
        when = self._iteration, self.tally.seconds
        self._changes.improvements.append(
            Improvement(island, proposer, *when, program.loss, program.validation)
        )
        return True

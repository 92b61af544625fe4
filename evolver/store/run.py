"""A run opened for reading, whether it is live, has ended or has died."""

from collections.abc import Iterator
from contextlib import ExitStack
from functools import cached_property
from pathlib import Path
from typing import Any, Self, TypeVar

from evolver.core.codec import from_plain
from evolver.settings import Settings
from evolver.settings.loading import read_settings
from evolver.store.folder import RunFolder
from evolver.store.records import StoredProgram
from evolver.store.results import Ending, Measured, Objective, Tally, Traces
from evolver.store.summary import State, Summary
from sandbox.verdict import Status

Record = TypeVar("Record")


class Run:
    """Reads only, and needs no sandbox. Close it, or use it in a `with` block."""

    def __init__(self, folder: Path) -> None:
        self.folder = RunFolder(folder)
        self.folder.check_holds_run()
        self._held = ExitStack()
        self.store = self._held.enter_context(self.folder.reading())

    def close(self) -> None:
        self._held.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @cached_property
    def settings(self) -> Settings:
        return read_settings(self.folder.settings)

    def programs(self) -> Iterator[StoredProgram]:
        """Every stored program, oldest first."""
        return self.store.programs()

    def tally(self) -> Tally:
        return Tally(**self.store.fact("tally") or {})

    def ending(self) -> Ending | None:
        """The baselines and the float64 front, once the run has ended."""
        return self._saved("ending", Ending)

    def traces(self) -> Traces | None:
        """Winner and baselines on test, step by step, once the run has ended."""
        return self._saved("traces", Traces)

    def confinement(self) -> dict[str, Any]:
        """The latest sandbox's description of itself."""
        return dict(self.store.fact("confinement") or {})

    def summary(self) -> Summary:
        live = self.folder.is_live()
        with self.store.snapshot():
            origin, best = self.store.fact("origin"), self._saved("best", Measured)
            objective = self._saved("objective", Objective)
            tally, ending = self.tally(), self.ending()
            backend, usage = self.store.fact("backend"), self.store.exchanges.usage()
            models = self.store.exchanges.usage_by_model()
        state: State = "ended" if ending else "running" if live else "unfinished"
        # The winner takes the place of any stored point of its own size.
        points = [*(ending.front if ending else ()), *filter(None, [best])]
        by_size = {point.size or 0: point for point in points}
        return Summary(
            folder=self.folder.path,
            task=origin["task"],
            method=origin["fixed"]["method"],
            seed=origin["fixed"]["seed"],
            state=state,
            reason=ending.reason if ending else None,
            best=best,
            front=tuple(by_size[size] for size in sorted(by_size)),
            best_file=self.folder.best if best else None,
            baselines=ending.baselines if ending else {},
            equivalent_to=ending.equivalent_to if ending else None,
            comparison=ending.comparison if ending else None,
            constants=ending.constants if ending else (),
            changes=ending.changes if ending else (),
            uncertainty=ending.uncertainty if ending else None,
            iterations=tally.iterations,
            evaluated=tally.evaluated,
            cache_hits=tally.cache_hits,
            verdicts={status.value: tally.verdicts.get(status.value, 0) for status in Status},
            seconds=round(tally.seconds, 3),
            sandbox=backend,
            usage=usage,
            models=models,
            objective=objective,
        )

    def _saved(self, fact: str, kind: type[Record]) -> Record | None:
        saved = self.store.fact(fact)
        return from_plain(kind, saved) if saved else None

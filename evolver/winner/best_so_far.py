"""Keeps `best.py` current while the search goes on."""

import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict

from evolver.core.problem import Problem
from evolver.export.source import exported_source
from evolver.scoring.scorers import Scorers
from evolver.store.folder import RunFolder
from evolver.store.program import Program
from evolver.store.results import Measured
from evolver.store.store import Store
from sandbox.errors import SandboxFault

INTERVAL_SECONDS = 15.0
_REST_FACTOR = 10  # however slow a task's Python path, it takes a tenth of one worker at most
_POLL_SECONDS = 0.1


class BestSoFar:
    """The best program whose validation loss was confirmed in float64 from its exported source.

    Confirming happens beside the search and never feeds back into it.
    """

    def __init__(self, folder: RunFolder, store: Store) -> None:
        self._folder = folder
        self._store = store
        saved = store.fact("best")
        self.best = Measured(**saved) if saved else None
        self._finalists: Sequence[Program] = ()
        self._tried: set[str] = set()
        self._error: Exception | None = None

    def save(self, best: Measured) -> None:
        self._folder.write(self._folder.best, best.source)
        self._store.remember(best=asdict(best))
        self.best = best

    def consider(self, finalists: Sequence[Program]) -> None:
        """Name the programs to choose from next. Raises what the last confirmation raised."""
        if self._error:
            raise self._error
        self._finalists = finalists

    @contextmanager
    def confirming(
        self, scorers: Scorers, export: Callable[[Program, Problem], str] = exported_source
    ) -> Iterator[None]:
        self._export = export
        done = threading.Event()
        thread = threading.Thread(target=self._watch, args=(scorers, done), daemon=True)
        thread.start()
        try:
            yield
        finally:
            done.set()
        thread.join()  # After an error, closing the sandbox ends the thread sooner.

    def _watch(self, scorers: Scorers, done: threading.Event) -> None:
        pause = _POLL_SECONDS
        while not done.wait(pause):
            pause = _POLL_SECONDS
            if challenger := self._challenger():
                started = time.monotonic()
                try:
                    with suppress(SandboxFault):  # The loop is waiting that out.
                        self._confirm(scorers, challenger)
                except Exception as error:
                    self._error = error
                    return
                pause = max(INTERVAL_SECONDS, _REST_FACTOR * (time.monotonic() - started))

    def _challenger(self) -> Program | None:
        finalists = self._finalists
        self._tried &= {program.key for program in finalists}
        promising = {
            (program.validation, program.size): program
            for program in finalists
            if program.key not in self._tried and self._is_beaten_by(program.validation)
        }
        return promising[min(promising)] if promising else None

    def _confirm(self, scorers: Scorers, program: Program) -> None:
        source = self._export(program, scorers.problem)
        verdict = scorers.on("validation").score(source).verdict
        self._tried.add(program.key)
        if self._is_beaten_by(verdict.loss):
            self.save(Measured(source, program.size, program.key, verdict.loss))

    def _is_beaten_by(self, loss: float | None) -> bool:
        record = self.best.validation_loss if self.best else None
        return loss is not None and (record is None or loss < record)

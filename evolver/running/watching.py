"""Work beside the search that only an observer sees. None of it feeds back."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from evolver.errors import EvolverError
from evolver.scoring.scorers import Scorers
from sandbox.errors import SandboxFault

_BEAT_SECONDS = 1.0


class BestBaseline:
    """Scores the baselines on validation, one at a time, while the search goes on."""

    def __init__(self) -> None:
        self.found: tuple[str, float] | None = None  # its name and loss, once all are scored

    @contextmanager
    def scoring(self, scorers: Scorers) -> Iterator[None]:
        done = threading.Event()
        threading.Thread(target=self._score, args=(scorers, done), daemon=True).start()
        try:
            yield
        finally:
            done.set()

    def _score(self, scorers: Scorers, done: threading.Event) -> None:
        losses = {}
        with suppress(SandboxFault, EvolverError):  # The search meets these too, and says so.
            for name, baseline in scorers.task.baselines.items():
                if done.is_set():
                    return
                verdict = scorers.on("validation", baseline.problem).score(baseline.source).verdict
                if verdict.loss is not None:
                    losses[name] = verdict.loss
            self.found = min(losses.items(), key=lambda item: item[1], default=None)


@contextmanager
def every_second(action: Callable[[], None]) -> Iterator[None]:
    done = threading.Event()

    def beat() -> None:
        while not done.wait(_BEAT_SECONDS):
            action()

    thread = threading.Thread(target=beat, name="heartbeat", daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()

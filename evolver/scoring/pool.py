"""What the scorers of any task share: a sandbox, its threads, and the results so far."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

from sandbox import Sandbox

Item = TypeVar("Item")
Result = TypeVar("Result")

RESULTS_REMEMBERED = 512  # Each takes some kilobytes, and a model repeats its recent programs.


class ScorerPool:
    """Safe to use from any thread."""

    def __init__(self, box: Sandbox) -> None:
        self.box = box
        self.threads = box.workers + 1  # a spare has a call ready when a worker comes free
        self._lock = threading.RLock()
        self._results: OrderedDict[str, Future[Any]] = OrderedDict()

    def confinement(self) -> dict[str, Any]:
        """What confines this task's candidates, as JSON values."""
        return self.box.describe()

    def map(self, function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
        """`function` of each item, in order, keeping every worker busy."""
        with ThreadPoolExecutor(self.threads, thread_name_prefix="scorer") as threads:
            return list(threads.map(function, items))

    def once(self, digest: str, score: Callable[[], Result]) -> tuple[Result, bool]:
        """The result for the source with this digest, and whether it was known already."""
        with self._lock:
            known = digest in self._results
            future = self._results.setdefault(digest, Future())
            self._results.move_to_end(digest)
            if len(self._results) > RESULTS_REMEMBERED:
                self._results.popitem(last=False)
        if not known:
            try:
                future.set_result(score())
            except BaseException as fault:
                with self._lock:
                    self._results.pop(digest, None)
                future.set_exception(fault)
        return future.result(), known

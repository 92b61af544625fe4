"""The defaults that follow the size of the machine or cluster on which a run begins."""

import math
from collections.abc import Callable

from evolver.executors.dask.executor import count_threads
from evolver.search import tuning
from evolver.search.methods import anneals, breeds
from evolver.settings import Settings
from evolver.settings.model import MAX_ISLANDS, MIN_ISLANDS, cores

_MOST_EFFORT = 100.0


def sized(settings: Settings, note: Callable[[str], None], fewest: int = MIN_ISLANDS) -> Settings:
    """The settings of a new run. With `islands.count` given, no machine has a part in them."""
    if "count" in settings.islands.model_fields_set or settings.method == "llm":
        return settings
    threads = count_threads(settings, note) if settings.scheduler else cores()
    return for_threads(settings, threads, fewest)


def for_threads(settings: Settings, threads: int, fewest: int = MIN_ISLANDS) -> Settings:
    wanted = math.ceil(tuning.ISLANDS_A_THREAD * threads) if breeds(settings) else threads
    count = min(max(fewest, wanted), MAX_ISLANDS)
    cgp = settings.cgp
    may_grow = anneals(settings) and "effort" not in cgp.model_fields_set
    if may_grow and threads > tuning.THREADS_AT_UNIT_EFFORT:
        extra = (threads - tuning.THREADS_AT_UNIT_EFFORT) / tuning.THREADS_AN_EFFORT
        effort = min(cgp.effort + extra, _MOST_EFFORT)
        cgp = cgp.model_copy(update={"effort": effort})
    islands = settings.islands.model_copy(update={"count": count})
    return settings.model_copy(update={"islands": islands, "cgp": cgp})

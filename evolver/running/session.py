"""One process's work on a run: set up, search, and end."""

from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial

from evolver.executors.dask.executor import DaskExecutor
from evolver.executors.local import LocalExecutor
from evolver.heartbeat import every
from evolver.kinds import kind_of
from evolver.run_log import get_logger
from evolver.running.observer import Observer, Progress
from evolver.running.outage import wait_out
from evolver.running.supervisor import Clock, RunSupervisor, Stopper
from evolver.scoring.pool import ScorerPool
from evolver.search.elites import elites_for
from evolver.search.islands import SEED
from evolver.search.loop import Loop
from evolver.search.methods import breeds
from evolver.search.population import Population
from evolver.search.proposers.custom import CustomProposer, SourceProposer
from evolver.search.protocol import Breeder, Writer
from evolver.search.tuning import LAG
from evolver.settings import Settings
from evolver.settings.idle import idle_warnings
from evolver.settings.model import cores
from evolver.store.folder import RunFolder
from evolver.store.records import Spending
from evolver.store.results import INTERRUPTED
from evolver.store.store import Store
from evolver.task.protocol import AnyTask
from evolver.winner.best_so_far import BestSoFar
from sandbox.errors import SandboxFault

_LOG_EVERY_SECONDS = 30
_QUIET_OUTAGE_SECONDS = 10  # A longer one is announced, and waited out here.
_log = get_logger(__name__)


class Session:
    """Call `set_up`, then `run`. `resources` closes all that they open."""

    def __init__(
        self,
        folder: RunFolder,
        store: Store,
        task: AnyTask,
        settings: Settings,
        observer: Observer,
        resources: ExitStack,
    ) -> None:
        self._store = store
        self._kind = kind_of(task)
        self._settings = settings
        self._observer = observer
        self._resources = resources
        self._population = self._saved_population()
        self._so_far = BestSoFar(folder, store)
        self._judge = self._kind.judge(settings, store, self._so_far, observer.note)
        self._stopper = Stopper()
        self._proposing = ExitStack()
        self._breeders: list[Breeder] = []
        self._writers: list[Writer] = []
        self._spending: Callable[[], Spending | None] = lambda: None
        self._cluster: DaskExecutor | None = None

    def set_up(self, custom: SourceProposer | None) -> None:
        """All that comes before the clock starts."""
        self._resources.enter_context(self._stopper.catching_signals())
        self._resources.enter_context(self._proposing)
        of_kind = self._kind.unread_settings(self._settings)
        for warning in idle_warnings(self._settings, custom=custom is not None, of_kind=of_kind):
            self._observer.note(warning)
        if self._settings.scheduler:  # First, so that its workers get ready while this one does.
            cluster = DaskExecutor(self._kind.assignment(self._settings), self._settings)
            self._cluster = self._resources.enter_context(closing(cluster))
        self._breeders += self._kind.breeders(self._settings)
        self._add_writers(custom)
        backend = self._settings.sandbox.backend
        delay = "" if backend == "local" else " Docker builds its image on first use."
        self._observer.note(f"Starting the sandbox.{delay}")
        self._scorers = self._open_scorers(backend)
        box = self._scorers.box
        why = f" {box.fallback_reason}" if box.fallback_reason else ""
        self._observer.note(f"Sandbox: {box.backend}. Workers: {box.workers}.{why}")
        self._judge.prepare(self._population)
        if self._cluster:
            self._cluster.wait_for_workers(self._observer.note)
        self._store.remember(backend=box.backend, confinement=self._scorers.confinement())

    def run(self) -> None:
        self._reopen()
        clock = Clock(self._population.tally.seconds, self._settings.budget.time)
        _log.info("search started", iteration=self._population.tally.iterations)
        try:
            with self._stopper.watching(clock, abort=self._scorers.box.close):
                reason = self._search(clock)
                if not self._stopper.interrupted:
                    self._end(reason)
                    return
        except Exception as error:
            if not self._stopper.aborted and not (
                self._stopper.interrupted and isinstance(error, SandboxFault)
            ):
                _log.info("run failed", error=str(error))
                raise
        if self._stopper.aborted:
            self._scorers = self._open_scorers(self._scorers.box.backend)
            # Whatever the aborted jobs left in memory was never committed.
            self._population = self._saved_population()
        self._end(INTERRUPTED)

    def _add_writers(self, custom: SourceProposer | None) -> None:
        """In ask order. The model comes last, since it waits only when nobody else has work."""
        kind, settings = self._kind, self._settings
        if custom is not None:
            self._writers.append(CustomProposer(kind.task, settings, custom, kind.job))
        if settings.uses_model:
            from evolver.search.proposers.llm.proposer import LlmProposer

            model = LlmProposer(kind.presenter(settings), kind.job, settings, self._store)
            self._writers.append(self._proposing.enter_context(closing(model)))
            self._spending = model.spending

    def _saved_population(self) -> Population:
        task, settings = self._kind.task, self._settings
        lag = LAG if breeds(settings) and not settings.paper else 0
        elites = elites_for(settings, self._kind.features)
        return Population(
            self._store, task.problem, settings.islands, elites, lag, self._kind.breeds_from
        )

    def _open_scorers(self, backend: str) -> ScorerPool:
        options = self._settings.sandbox.model_dump(exclude={"backend", "max_outage"})
        workers = self._settings.workers or cores()
        scorers = self._judge.open(backend, workers, patience=_QUIET_OUTAGE_SECONDS, **options)
        self._resources.enter_context(scorers.box)
        return scorers

    def _reopen(self) -> None:
        """A run that goes on has not ended, and has no test loss."""
        self._store.remember(ending=None, traces=None)
        if best := self._so_far.best:
            best = replace(best, test_loss=None, test_stderr=None, test_metrics=None, failure="")
            self._so_far.save(best)

    def _search(self, clock: Clock) -> str:
        executor = self._cluster or LocalExecutor(self._scorers)
        population, proposers = self._population, (self._breeders, self._writers)
        settings, stopper = self._settings, self._stopper
        is_earned = partial(self._judge.is_earned, population)
        supervisor = RunSupervisor(
            population.tally, *proposers, executor, settings, clock, stopper, is_earned
        )
        loop = Loop(population, self._store, *proposers, supervisor, settings)
        seeds = [self._kind.job(0, source, (), SEED) for source in self._kind.task.seeds.values()]
        starts = self._judge.starts(population)
        logged = clock.seconds
        latest = self._progress()
        with (
            self._proposing,
            closing(executor),
            self._judge.following(),
            every(1.0, lambda: self._show_waiting(latest, clock)),
        ):
            self._observer.progress(latest)
            for _ in loop.iterations(seeds, starts):
                self._judge.consider(population.finalists())
                self._observer.progress(latest := self._progress())
                if clock.seconds - logged >= _LOG_EVERY_SECONDS:
                    logged = clock.seconds
                    _log.info("progress", **vars(population.tally))
            return supervisor.reason() or INTERRUPTED

    def _show_waiting(self, latest: Progress, clock: Clock) -> None:
        if (spending := self._spending()) and spending.in_flight:
            now = replace(latest, seconds=clock.seconds, champion=self._so_far.best)
            self._observer.waiting(replace(now, spending=spending, baseline=self._judge.baseline))

    def _progress(self, reason: str | None = None) -> Progress:
        tally = self._population.tally
        bests = (island.best for island in self._population.islands)
        finalists = self._population.finalists()
        ranked = ((one.validation, one.size) for one in finalists if one.validation is not None)
        return Progress(
            budget=self._settings.budget,
            iterations=tally.iterations,
            seconds=tally.seconds,
            evaluated=tally.evaluated,
            verdicts=dict(tally.verdicts),
            island_losses=tuple(best.loss if best else None for best in bests),
            lowest_validation=tally.lowest_validation,
            champion=self._so_far.best,
            reason=reason,
            leader=min(ranked, default=None),
            baseline=self._judge.baseline,
            spending=self._spending(),
        )

    def _end(self, reason: str) -> None:
        self._observer.progress(self._progress(reason))
        self._observer.note(
            "Interrupted: writing the winner. Interrupt again to quit at once."
            if reason == INTERRUPTED
            else self._judge.ending_note
        )
        finish = partial(self._judge.finish, self._population, reason)
        max_outage = self._settings.sandbox.max_outage
        wait_out(finish, give_up=lambda: self._stopper.interrupted, max_outage=max_outage)
        _log.info("run ended", reason=reason, **vars(self._population.tally))

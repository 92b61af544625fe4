"""The paper's LLM-assisted search: a model mutates and combines parents from an island."""

import time
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from evolver.core.front import clearly_below
from evolver.llm.prompts.subject import Verbatim, View
from evolver.llm.replies.candidates import ReplyProgram
from evolver.search import tuning
from evolver.search.archive import CLEAR_GAIN
from evolver.search.islands import SEED
from evolver.search.proposers.llm.dispatch import Delivery, Order
from evolver.search.proposers.llm.pool import ModelPool
from evolver.search.proposers.llm.presenter import Presenter
from evolver.search.proposers.llm.prompts import PromptWriter
from evolver.search.protocol import Job, JobMaker, Outcome, Writer, WritingTurn, saved_state
from evolver.settings import Settings
from evolver.store.records import CUT_SHORT, Failure, Spending
from evolver.store.store import Store
from sandbox.gate import Rejection
from sandbox.verdict import Status

NAME = "llm"

_TICK_SECONDS = 0.05


@dataclass(frozen=True)
class VariantJob:
    """One program from a reply, still in the model's argument order and helper names."""

    island: int
    candidate: ReplyProgram
    parents: tuple[str, ...]
    view: View | Verbatim
    job: JobMaker
    exchange: int
    place: int = 0  # among the programs of its reply

    def run(self, scorers: Any) -> Outcome:
        source = self.candidate.source
        if self.candidate.refusal is not None:
            return self._rejected(self.candidate.refusal)
        try:
            source = self.view.read(source)
        except Rejection as rejection:
            return self._rejected(str(rejection))
        return self.job(self.island, source, self.parents, NAME).run(scorers)

    def _rejected(self, reason: str) -> Outcome:
        failure = Failure(Status.REJECTED, reason, self.candidate.source, NAME)
        return Outcome(self.island, verdicts={Status.REJECTED: 1}, failures=(failure,))


class LlmProposer(Writer):
    """Sends prompts in batches, and makes a job of each program in the replies.

    A resumed run scores the programs that were waiting in the store's exchanges, and never sends
    an earlier prompt again.
    """

    name = NAME

    def __init__(
        self, presenter: Presenter, job: JobMaker, settings: Settings, store: Store
    ) -> None:
        self._presenter = presenter
        self._job = job
        self.overlaps = not settings.paper
        self._settings = settings
        self._store = store
        self._exchanges = store.exchanges
        self._prompts = PromptWriter(presenter, settings)
        self._pool = ModelPool(settings, store.exchanges)
        self._sent = store.exchanges.usage().prompts
        self._backlog = store.exchanges.unscored()
        self._ready: list[VariantJob] = []
        self._untold: Counter[int] = Counter()  # jobs, by exchange
        # The places of the other jobs of those exchanges.
        self._told = {int(key): told for key, told in (saved_state(store, NAME) or {}).items()}
        self._to_beat: dict[int, float | None] = {}  # the best parent's loss, by exchange

    @property
    def finished(self) -> bool:
        return self._pool.spent and not self._backlog

    @property
    def has_next_batch(self) -> bool:
        return self._pool.all_delivered

    def state(self) -> Any:
        return {str(exchange): list(places) for exchange, places in self._told.items()}

    def spending(self) -> Spending:
        """This method alone may be called from any thread."""
        return self._pool.spending()

    def ask(self, turn: WritingTurn) -> Sequence[Job]:
        self._collect(turn)
        ready, self._ready = self._ready, []
        return sorted(ready, key=lambda job: job.island)

    def tell(self, job: VariantJob, outcome: Outcome) -> None:
        to_beat = self._to_beat.get(job.exchange)
        if not outcome.cache_hits and any(
            clearly_below(program.loss, to_beat, CLEAR_GAIN) for program in outcome.programs
        ):
            self._pool.credit(job.exchange)
        self._untold -= Counter([job.exchange])
        self._told.setdefault(job.exchange, []).append(job.place)
        if job.exchange not in self._untold:
            del self._told[job.exchange]
            self._exchanges.mark_scored([job.exchange])
            self._to_beat.pop(job.exchange, None)
            self._pool.conclude(job.exchange)

    def close(self) -> None:
        self._pool.close()

    def _collect(self, turn: WritingTurn) -> None:
        backlog, self._backlog = self._backlog, []
        for old in backlog:
            cut_short = old.finish_reason == CUT_SHORT
            self._read(turn, old.id, old.island, old.parents, old.reply or "", cut_short)
        if not backlog:
            self._send(turn)
            for new in self._receive(turn):
                island, parents, reply = new.order.island, new.order.parents, new.reply
                found = self._read(turn, new.exchange, island, parents, reply.text, reply.cut_short)
                self._pool.note_programs(new, found)
            self._pool.drop_fruitless()
        if self._works_ahead and turn.iteration + 1 != self._settings.budget.max_iterations:
            self._send(turn)

    @property
    def _works_ahead(self) -> bool:
        """Whether the model gets the next prompts while the last replies are still being scored.

        That saves time, but those prompts cannot build on them. So a run that pays by the prompt,
        and has no time limit, waits.
        """
        budget = self._settings.budget
        pays = budget.max_prompts or budget.max_tokens or budget.max_cost
        return self._settings.paper or bool(budget.time) or not pays

    def _read(
        self,
        turn: WritingTurn,
        exchange: int,
        island: int,
        parents: tuple[str, ...],
        reply: str,
        cut_short: bool,
    ) -> int:
        """Make a job of each program in a reply, and return how many there are."""
        # Every written program is stored, so this works for a reply from before a resume.
        stored = self._store.program(parents[-1]) if parents else None
        main, view = stored.program if stored else None, self._presenter.subject.view
        candidates = self._presenter.candidates(reply, main, cut_short=cut_short)
        jobs = [
            VariantJob(island, one, parents, view, self._job, exchange, place)
            for place, one in enumerate(candidates)
            if place not in self._told.get(exchange, ())
        ]
        # Where every reply is cut off, or is only fenced prose, the run should end early.
        found = sum(not cut_short if one.refusal else "def " in one.source for one in candidates)
        self._ready += jobs
        self._untold.update([exchange] * len(jobs))
        self._exchanges.record_programs(exchange, found)
        if jobs:
            members = turn.islands[island].programs
            known = (*members, *turn.elites)
            shown = [one for one in known if one.key in parents] or members
            self._to_beat[exchange] = min((one.loss for one in shown), default=None)
        else:
            self._exchanges.mark_scored([exchange])
            self._pool.conclude(exchange)
        return found

    def _send(self, turn: WritingTurn) -> None:
        """Top up the prompts that are with the models, as far as the budget allows."""
        others_will_give_parents = turn.iteration == 0 and not turn.alone
        if others_will_give_parents and not any(island.programs for island in turn.islands):
            return
        orders = []
        while self._pool.has_room and not turn.stop.is_set() and (order := self._order(turn)):
            orders.append(order)
            self._sent += 1
        self._pool.send(orders)

    def _order(self, turn: WritingTurn) -> Order | None:
        island = turn.islands[self._sent % len(turn.islands)]
        failures = [one for one in self._store.failures() if one.proposer in (NAME, SEED)]
        draft = self._prompts.draft(island, self._sent, turn.elites, failures)
        if order := self._pool.order(draft.prompt, island.index, draft.parents):
            self._prompts.clear(order.request, draft)
        return order

    def _receive(self, turn: WritingTurn) -> list[Delivery]:
        """The replies that have arrived. If nobody else has work, wait for the others too."""
        answered: list[Delivery] = []
        start = latest = time.monotonic()
        while self._pool.outstanding:
            patience = max(tuning.SILENCE_SECONDS, tuning.SILENCE_FACTOR * (latest - start))
            overdue = bool(answered) and time.monotonic() - latest > patience
            waits = turn.alone and not (overdue or turn.stop.is_set())
            if delivery := self._pool.receive(_TICK_SECONDS if waits else 0):
                answered += [delivery] * (delivery.reply.error is None)
                latest = time.monotonic()
            elif not waits:
                break
            else:
                turn.meanwhile()
        return sorted(answered, key=lambda delivery: delivery.exchange)

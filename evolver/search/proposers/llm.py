"""The paper's LLM-assisted search: a model mutates and combines parents from an island."""

import threading
import time
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import structlog

from evolver.errors import EvolverError, InputError
from evolver.llm.chat import most_prompt_tokens, most_tokens
from evolver.llm.models import open_models
from evolver.llm.replies import extract_programs
from evolver.llm.view import View
from evolver.scoring.scorers import Scorers
from evolver.search.islands import Island
from evolver.search.proposers.llm_budget import SHORTEST_REPLY, Allowance
from evolver.search.proposers.llm_dispatch import CUT_SHORT, Delivery, Dispatcher, Order
from evolver.search.proposers.llm_prompts import PromptWriter
from evolver.search.protocol import Job, Outcome, Proposer, Turn
from evolver.search.source_job import SourceJob
from evolver.settings import Settings
from evolver.store.records import Failure
from evolver.store.store import Store
from evolver.task.loading import Task
from sandbox.gate import Rejection
from sandbox.verdict import Status

log = structlog.get_logger(__name__)

NAME = "llm"

_TICK_SECONDS = 0.05
# An iteration goes on without its slowest replies once the model has been silent for this long,
# and for twice as long as the others took.
_STRAGGLER_SECONDS = 5.0
# A whole iteration's prompts may be refused for one passing reason, but not many more.
_SPARE_REFUSALS = 8


@dataclass(frozen=True)
class VariantJob:
    """One function from a reply, still in the model's argument order and helper names."""

    island: int
    source: str
    parents: tuple[str, ...]
    view: View
    exchange: int

    def run(self, scorers: Scorers) -> Outcome:
        try:
            source = self.view.read(self.source)
        except Rejection as rejection:
            failure = Failure(Status.REJECTED, str(rejection), self.source, NAME)
            return Outcome(self.island, verdicts={Status.REJECTED: 1}, failures=(failure,))
        return SourceJob(self.island, source, self.parents, NAME).run(scorers)


class LlmProposer(Proposer):
    """Keeps an iteration's worth of prompts with the model while the last replies are scored.

    All its lasting state is the store's exchanges: a resumed run scores the replies that were
    waiting, and never sends an earlier prompt again.
    """

    name = NAME

    def __init__(self, task: Task, settings: Settings, store: Store) -> None:
        self._settings = settings
        self._exchanges = store.exchanges
        self._writer = PromptWriter(task, settings)
        self._allowance = Allowance(settings.budget, store.exchanges)
        self._sent = self._allowance.prompts
        self._backlog = store.exchanges.unscored()
        budget, stop = settings.budget, threading.Event()
        # A server that has answered before is only down. And other proposers have time to fill.
        others_go_on = settings.method != NAME and bool(budget.time or budget.max_iterations)
        patient = others_go_on or store.exchanges.usage().replies > 0
        seed = settings.seed + self._sent
        models = open_models(settings.llm, stop=stop, patient=patient, seed=seed)
        self._dispatcher = Dispatcher(models, store.exchanges, stop)
        self._outstanding = 0
        self._short_of_tokens = False
        self._refusals = 0
        self._turn: Turn | None = None
        self._ready: dict[int, list[VariantJob]] = {}  # by island
        self._untold: Counter[int] = Counter()  # jobs, by exchange

    @property
    def finished(self) -> bool:
        spent = self._short_of_tokens or not self._allowance.has_prompts
        return spent and not self._outstanding and not self._backlog

    def ask(self, turn: Turn, island: Island) -> Sequence[Job]:
        if turn is not self._turn:  # Prompts and replies travel in batches, for all islands.
            self._turn = turn
            self._collect(turn)
        return self._ready.pop(island.index, [])

    def tell(self, job: VariantJob, outcome: Outcome) -> None:
        self._untold -= Counter([job.exchange])
        if job.exchange not in self._untold:
            self._exchanges.mark_scored([job.exchange])

    def close(self) -> None:
        self._dispatcher.close()

    def _collect(self, turn: Turn) -> None:
        backlog, self._backlog = self._backlog, []
        for old in backlog:
            cut_short = old.finish_reason == CUT_SHORT
            self._read(old.id, old.island, old.parents, old.reply or "", cut_short)
        if not backlog:
            self._send(turn)
            for new in self._receive(turn):
                order, reply = new.order, new.reply
                self._read(new.exchange, order.island, order.parents, reply.text, reply.cut_short)
        if turn.iteration + 1 != self._settings.budget.max_iterations:
            self._send(turn)

    def _read(
        self, exchange: int, island: int, parents: tuple[str, ...], reply: str, cut_short: bool
    ) -> None:
        view = self._writer.view
        sources = extract_programs(reply, inputs=len(view.order), cut_short=cut_short)
        jobs = [VariantJob(island, source, parents, view, exchange) for source in sources]
        self._ready.setdefault(island, []).extend(jobs)
        self._untold.update([exchange] * len(jobs))
        if not jobs:
            self._exchanges.mark_scored([exchange])

    def _send(self, turn: Turn) -> None:
        """Top up the prompts that are with the model, as far as the budget allows."""
        others_will_give_parents = turn.iteration == 0 and not turn.alone
        if others_will_give_parents and not any(island.programs for island in turn.islands):
            return
        orders = []
        while (
            self._outstanding < self._settings.llm.prompts_per_iteration
            and self._allowance.has_prompts
            and not (self._short_of_tokens or turn.stop.is_set())
        ):
            if order := self._order(turn):
                orders.append(order)
                self._allowance.take(most_tokens(order.request))
                self._outstanding += 1
                self._sent += 1
            else:
                self._short_of_tokens = True
        self._dispatcher.send(orders)

    def _order(self, turn: Turn) -> Order | None:
        island = turn.islands[self._sent % len(turn.islands)]
        draft = self._writer.draft(island, self._sent)
        wanted, prompt_tokens = self._settings.llm.max_tokens, most_prompt_tokens(draft.prompt)
        granted = self._allowance.longest_reply(prompt_tokens, wanted)
        if not granted and not self._sent:
            raise InputError(
                "The token budget is too small for one prompt. Give it at least "
                f"{prompt_tokens + min(wanted, SHORTEST_REPLY):,} tokens."
            )
        # Replies on their way will return most of what was set aside for them.
        if not granted or (granted < wanted and self._outstanding):
            return None
        request = self._dispatcher.model_for(island.index).encode(draft.prompt, granted)
        self._writer.clear(request, draft)
        return Order(island.index, draft.parents, request)

    def _receive(self, turn: Turn) -> list[Delivery]:
        """The replies that have arrived. If nobody else has work, wait for the others too."""
        answered: list[Delivery] = []
        start = latest = time.monotonic()
        while self._outstanding:
            patience = max(_STRAGGLER_SECONDS, 2 * (latest - start))
            overdue = bool(answered) and time.monotonic() - latest > patience
            waits = turn.alone and not (overdue or turn.stop.is_set())
            if delivery := self._dispatcher.receive(_TICK_SECONDS if waits else 0):
                self._settle(delivery)
                answered += [delivery] * (delivery.reply.error is None)
                latest = time.monotonic()
            elif not waits:
                break
        return sorted(answered, key=lambda delivery: delivery.exchange)

    def _settle(self, delivery: Delivery) -> None:
        self._outstanding -= 1
        self._short_of_tokens = False
        self._allowance.settle(most_tokens(delivery.order.request), delivery.tokens)
        reply = delivery.reply
        self._refusals = self._refusals + 1 if reply.free else 0
        if reply.error is not None and self._refusals < 2:
            log.warning("A prompt got no reply", reason=reply.error)
        if self._refusals >= self._settings.llm.prompts_per_iteration + _SPARE_REFUSALS:
            raise EvolverError(f"The model refuses every prompt: {reply.error}")

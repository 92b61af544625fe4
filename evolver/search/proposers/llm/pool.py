"""The run's models: which one gets a prompt, what it may spend, and when it is dropped."""

import queue
import threading
import time
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import structlog

from evolver.errors import EvolverError, InputError
from evolver.llm.backends.chat import most_prompt_tokens, read_request
from evolver.llm.backends.models import check_model, open_model
from evolver.llm.backends.server import RetryPolicy
from evolver.search.proposers.llm.bandit import Bandit
from evolver.search.proposers.llm.budget import SHORTEST_REPLY, Allowance, Charge
from evolver.search.proposers.llm.dispatch import Deliveries, Delivery, Dispatcher, Order
from evolver.search.proposers.llm.health import Health
from evolver.settings import Settings
from evolver.settings.llm import LlmSettings
from evolver.store.exchanges import Exchanges
from evolver.store.records import Exchange, Spending

log = structlog.get_logger(__name__)

_CLOSING_SECONDS = 1.0


@dataclass
class _PooledModel:
    name: str
    settings: LlmSettings
    dispatcher: Dispatcher
    health: Health
    outstanding: int = 0
    asked: bool = False
    answered: bool = False
    dropped: bool = False
    # Some servers bill reasoning on top of the cap, so the most yet seen is set aside as well.
    most_reasoning: int = 0

    @property
    def usable(self) -> bool:
        return not (self.dropped or self.dispatcher.down)

    @property
    def shortest_reply(self) -> int:
        """A lower cap would buy reasoning and no answer."""
        return min(self.settings.max_tokens, self.most_reasoning + SHORTEST_REPLY)

    def note_answer(self, request: bytes, completion_tokens: int, reasoning_tokens: int) -> None:
        self.asked = self.answered = True
        beyond_cap = completion_tokens - read_request(request)[1]
        self.most_reasoning = max(self.most_reasoning, reasoning_tokens, beyond_cap)


class ModelPool:
    """All that it knows on a resume comes from the exchanges, so the list of models may change."""

    def __init__(self, settings: Settings, exchanges: Exchanges) -> None:
        budget = settings.budget
        check_model(settings.llm, priced=budget.max_cost is not None)
        self._settings = settings
        self._exchanges = exchanges
        self._allowance = Allowance(budget)
        self._deliveries = Deliveries()
        self._others_go_on = settings.method != "llm" and bool(budget.time or budget.max_iterations)
        usage = exchanges.usage()
        self._rng = np.random.default_rng([settings.seed, usage.prompts])
        # A server that has answered before is only down. And other proposers have time to fill.
        patient, seed = self._others_go_on or usage.replies > 0, settings.seed + usage.prompts
        self._members = {
            name: self._open(name, model, patient, seed)
            for name, model in settings.llm.each_model().items()
        }
        self._bandit = Bandit(self._members)
        self._unjudged: dict[int, tuple[str, Charge]] = {}  # by exchange
        self._improving: set[int] = set()
        self._blocked = False  # No prompt can be paid for until a reply comes.
        for exchange in exchanges:
            if not exchange.free:
                self._recall(exchange)

    @property
    def outstanding(self) -> int:
        return sum(member.outstanding for member in self._members.values())

    @property
    def all_delivered(self) -> bool:
        """Whether there are deliveries to receive, and no more on their way."""
        return 0 < self.outstanding <= self._deliveries.qsize()

    @property
    def has_room(self) -> bool:
        return self._may_send and self.outstanding < self._settings.llm.prompts_per_iteration

    @property
    def spent(self) -> bool:
        return not self._may_send and not self.outstanding

    def spending(self) -> Spending:
        return self._allowance.spending()

    def order(self, prompt: str, island: int, parents: tuple[str, ...]) -> Order | None:
        """Choose a model and set its worst case aside. None if no model can be paid for now."""
        prompt_tokens = most_prompt_tokens(prompt)
        for member in self._by_merit():
            if cap := self._cap(member, prompt_tokens):
                worst = Charge.of(member.settings, prompt_tokens, cap + member.most_reasoning)
                self._allowance.set_aside(worst)
                member.outstanding += 1
                member.asked = True
                request = member.dispatcher.encode(prompt, cap)
                return Order(island, parents, request, member.name, worst)
        if not self.spending().prompts:
            raise InputError(self._too_small(prompt_tokens))
        self._blocked = True
        return None

    def send(self, orders: Sequence[Order]) -> None:
        for name, member in self._members.items():
            member.dispatcher.send([order for order in orders if order.model == name])

    def receive(self, timeout: float) -> Delivery | None:
        """The next delivery, if one comes in time. Raises what ended a thread or the last model."""
        try:
            delivery = self._deliveries.get(timeout=timeout)
        except queue.Empty:
            return None
        if isinstance(delivery, Exception):
            raise delivery
        self._settle(delivery)
        return delivery

    def note_programs(self, delivery: Delivery, count: int) -> None:
        member = self._members[delivery.order.model]
        member.health.note_reply(delivery.order.request, delivery.reply, count)

    def drop_fruitless(self) -> None:
        """Call when the replies at hand have been read."""
        for member in self._members.values():
            if verdict := member.health.verdict():
                self._drop(member, EvolverError(verdict), others_may_go_on=self._others_go_on)

    def credit(self, exchange: int) -> None:
        """A program of this reply is better than the parents that its prompt showed."""
        self._improving.add(exchange)
        self._exchanges.record_improvement(exchange)

    def conclude(self, exchange: int) -> None:
        """Every program of this reply has been scored."""
        if judged := self._unjudged.pop(exchange, None):
            self._bandit.record(*judged, improved=exchange in self._improving)
        self._improving.discard(exchange)

    def close(self) -> None:
        """Send nothing more, and give the requests in flight a moment to be stored."""
        for member in self._members.values():
            member.dispatcher.stop()
        deadline = time.monotonic() + _CLOSING_SECONDS
        for member in self._members.values():
            member.dispatcher.join(deadline)
            health = member.health
            if health.fruitless and not (health.has_given_programs or health.verdict()):
                log.warning(health.explanation())

    @property
    def _may_send(self) -> bool:
        any_left = not all(member.dropped for member in self._members.values())
        return any_left and self._allowance.has_prompts and not self._blocked

    def _open(self, name: str, model: LlmSettings, patient: bool, seed: int) -> _PooledModel:
        def has_stand_in() -> bool:
            return any(other.usable for other in self._members.values() if other.name != name)

        stop = threading.Event()
        policy = RetryPolicy(
            patient=patient, metered=self._allowance.metered, has_stand_in=has_stand_in
        )
        copies = open_model(model, stop, policy, seed)
        dispatcher = Dispatcher(copies, model, self._exchanges, stop, self._deliveries)
        return _PooledModel(name, model, dispatcher, Health(name, model))

    def _recall(self, exchange: Exchange) -> None:
        """A prompt whose reply never came may have been billed in full, so it counts in full."""
        tokens = (exchange.prompt_tokens, exchange.completion_tokens)
        if exchange.reply is None:
            prompt, cap = read_request(exchange.request)
            most = most_prompt_tokens(prompt)
            tokens = (most, max(cap, exchange.reserved_tokens - most))
        member, cost = self._members.get(exchange.model), exchange.cost
        if cost is None and member and (cost := member.settings.cost(*tokens)) is not None:
            self._exchanges.record_cost(exchange.id, cost)  # Its prices were given only later.
        charge = Charge(sum(tokens), cost)
        self._allowance.set_aside(charge)
        self._allowance.settle(charge, charge)
        if member and exchange.reply is not None:
            member.note_answer(exchange.request, tokens[1], exchange.reasoning_tokens)
            member.health.has_given_programs |= bool(exchange.programs)
            if exchange.scored:
                self._bandit.record(member.name, charge, improved=exchange.improved)
            else:
                self._unjudged[exchange.id] = (member.name, charge)

    def _by_merit(self) -> list[_PooledModel]:
        """Those that are down come last, and only if all are. Each is asked at least once."""
        by_money = all(one.settings.cost(0, 0) is not None for one in self._members.values())
        ranked = [self._members[n] for n in self._bandit.ranking(self._rng, by_money=by_money)]
        left = [one for one in ranked if one.usable] or [one for one in ranked if not one.dropped]
        return sorted(left, key=lambda member: member.asked)

    def _cap(self, member: _PooledModel, prompt_tokens: int) -> int:
        """The token cap that the budget allows now, or 0."""
        if self._allowance.metered and member.outstanding and not member.answered:
            return 0  # Only a first reply shows what the model bills beyond its cap.
        room = self._allowance.reply_tokens(member.settings, prompt_tokens) - member.most_reasoning
        # Replies on their way will return most of what was set aside for them.
        least = member.settings.max_tokens if self.outstanding else member.shortest_reply
        return int(min(room, member.settings.max_tokens)) if room >= least else 0

    def _too_small(self, prompt_tokens: int) -> str:
        least = [
            Charge.of(m.settings, prompt_tokens, m.shortest_reply + 1) for m in self._by_merit()
        ]
        tokens = min(charge.tokens for charge in least)
        if tokens > (self._settings.budget.max_tokens or tokens):
            return f"The token budget is too small for one prompt. Give it at least {tokens:,}."
        cost = min(charge.cost or 0 for charge in least)
        return f"--max-cost is too small for one prompt. Give it more than {cost:.3g}."

    def _settle(self, delivery: Delivery) -> None:
        order, reply, charge = delivery.order, delivery.reply, delivery.charge
        member = self._members[order.model]
        member.outstanding -= 1
        self._blocked = False
        self._allowance.settle(order.reserved, charge)
        if delivery.fatal:
            self._drop(member, delivery.fatal)
        elif reply.error is None and charge:
            member.note_answer(order.request, reply.completion_tokens or 0, reply.reasoning_tokens)
            self._unjudged[delivery.exchange] = (member.name, charge)
        elif not member.dropped and not (reply.free and member.dispatcher.down):
            member.health.note_error(reply)
            if member.health.refusals < 2:
                log.warning("A prompt got no reply", model=member.name, reason=reply.error)
            if charge:
                self._bandit.record(member.name, charge, improved=False)

    def _drop(
        self, member: _PooledModel, error: EvolverError, others_may_go_on: bool = False
    ) -> None:
        if member.dropped:
            return
        member.dropped = True
        member.dispatcher.stop()
        if not others_may_go_on and all(one.dropped for one in self._members.values()):
            raise error
        log.warning(f"{error} The search goes on without this model.")

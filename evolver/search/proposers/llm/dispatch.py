"""Background threads that carry requests to a model, and store each reply as it arrives."""

import queue
import threading
import time
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, replace

from evolver.errors import EvolverError
from evolver.llm.backends.chat import ChatModel, Reply, count_tokens
from evolver.search.proposers.llm.budget import Charge
from evolver.settings.llm import LlmSettings
from evolver.store.exchanges import Exchanges
from evolver.store.records import CUT_SHORT


@dataclass(frozen=True)
class Order:
    """An audited request, the keys of the parents that it shows, and its worst case."""

    island: int
    parents: tuple[str, ...]
    request: bytes
    model: str
    reserved: Charge


@dataclass(frozen=True)
class Delivery:
    """A stored reply or error. `charge` is None if it was free, and `exchange` 0 if never sent."""

    order: Order
    exchange: int
    reply: Reply
    charge: Charge | None
    fatal: EvolverError | None = None  # why the model can take no prompt at all


Deliveries = queue.SimpleQueue[Delivery | Exception]


class Dispatcher:
    """Carries one model's orders, and puts one delivery for each into `deliveries`.

    Island i is served by copy i modulo their number. `stop` is the event that the copies watch.
    """

    def __init__(
        self,
        copies: Sequence[ChatModel],
        settings: LlmSettings,
        exchanges: Exchanges,
        stop: threading.Event,
        deliveries: Deliveries,
    ) -> None:
        self._copies = copies
        self._settings = settings
        self._exchanges = exchanges
        self._stop = stop
        self._deliveries = deliveries
        self._changed = threading.Condition()
        self._waiting: list[deque[Order]] = [deque() for _ in copies]
        self._threads: list[threading.Thread] = []

    @property
    def down(self) -> bool:
        return all(copy.down for copy in self._copies)

    def encode(self, prompt: str, max_tokens: int) -> bytes:
        return self._copies[0].encode(prompt, max_tokens)

    def send(self, orders: Sequence[Order]) -> None:
        if orders and not self._threads:
            self._start()
        with self._changed:
            for order in orders:
                self._waiting[order.island % len(self._copies)].append(order)
            self._changed.notify_all()
        if self._stop.is_set():
            self.stop()

    def stop(self, fatal: EvolverError | None = None) -> None:
        """Send nothing more, and hand back the orders that are waiting."""
        with self._changed:
            self._stop.set()
            for waiting in self._waiting:
                while waiting:
                    unsent = Reply(error="it was never sent", free=True)
                    self._deliveries.put(Delivery(waiting.popleft(), 0, unsent, None, fatal))
            self._changed.notify_all()

    def join(self, deadline: float) -> None:
        for thread in self._threads:
            thread.join(max(deadline - time.monotonic(), 0))

    def _start(self) -> None:
        # Daemons, because a server that hangs must not keep a finished run from exiting.
        self._threads = [
            threading.Thread(target=self._serve, args=(copy, waiting), name="model", daemon=True)
            for copy, waiting in zip(self._copies, self._waiting, strict=True)
            for _ in range(copy.threads)
        ]
        for thread in self._threads:
            thread.start()

    def _serve(self, model: ChatModel, waiting: deque[Order]) -> None:
        try:
            model.load()
            while batch := self._next_batch(waiting, model.batch_size):
                self._exchange(model, batch)
        except Exception as error:
            self._stop.set()
            self._deliveries.put(error)

    def _next_batch(self, waiting: deque[Order], size: int) -> list[Order]:
        with self._changed:
            self._changed.wait_for(lambda: waiting or self._stop.is_set())
            count = 0 if self._stop.is_set() else min(size, len(waiting))
            return [waiting.popleft() for _ in range(count)]

    def _exchange(self, model: ChatModel, batch: list[Order]) -> None:
        ids = [self._record(order) for order in batch]

        def resending(place: int, refusal: str, request: bytes) -> None:
            # The prompt is the one that was audited, and its cap is no higher.
            self._exchanges.record_error(ids[place], refusal, free=True)
            batch[place] = replace(batch[place], request=request)
            ids[place] = self._record(batch[place])

        fatal = None
        try:
            replies = model.complete([order.request for order in batch], resending)
        except EvolverError as error:
            fatal, replies = error, [Reply(error=str(error), free=True)] * len(batch)
        for order, exchange, reply in zip(batch, ids, replies, strict=True):
            charge = self._store(order, exchange, reply)
            self._deliveries.put(Delivery(order, exchange, reply, charge, fatal))
        if fatal:
            self.stop(fatal)

    def _record(self, order: Order) -> int:
        return self._exchanges.record_prompt(
            order.request,
            island=order.island,
            parents=order.parents,
            model=order.model,
            reserved_tokens=order.reserved.tokens,
            cost=order.reserved.cost,
        )

    def _store(self, order: Order, exchange: int, reply: Reply) -> Charge | None:
        if reply.error is not None:
            self._exchanges.record_error(exchange, reply.error, free=reply.free)
            return None if reply.free else order.reserved
        prompt_tokens, completion_tokens = count_tokens(order.request, reply)
        charge = Charge.of(self._settings, prompt_tokens, completion_tokens)
        self._exchanges.record_reply(
            exchange,
            reply.text,
            reasoning=reply.reasoning,
            finish_reason=CUT_SHORT if reply.cut_short else "stop",
            refusal=reply.refusal,
            prompt_tokens=prompt_tokens,
            completion_tokens=completion_tokens,
            reasoning_tokens=reply.reasoning_tokens,
            cost=charge.cost,
        )
        return charge

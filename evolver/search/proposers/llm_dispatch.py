"""Background threads that carry requests to a model, and store each reply as it arrives."""

import queue
import threading
import time
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

from evolver.errors import EvolverError
from evolver.llm.chat import Model, Reply, count_tokens, most_tokens
from evolver.store.exchanges import Exchanges

CUT_SHORT = "length"  # the finish reason of a reply that hit its token cap

_CLOSING_SECONDS = 1.0


@dataclass(frozen=True)
class Order:
    """An audited request, and the keys of the parents that it shows."""

    island: int
    parents: tuple[str, ...]
    request: bytes


@dataclass(frozen=True)
class Delivery:
    """A stored reply or error. `tokens` is what it cost, or None if it was free."""

    order: Order
    exchange: int
    reply: Reply
    tokens: int | None


class Dispatcher:
    """Island i is served by model i modulo their number. `stop` is the event the models watch."""

    def __init__(
        self, models: Sequence[Model], exchanges: Exchanges, stop: threading.Event
    ) -> None:
        self._models = models
        self._exchanges = exchanges
        self._stop = stop
        self._changed = threading.Condition()
        self._waiting: list[deque[Order]] = [deque() for _ in models]
        self._delivered: queue.SimpleQueue[Delivery | Exception] = queue.SimpleQueue()
        self._threads: list[threading.Thread] = []

    def model_for(self, island: int) -> Model:
        return self._models[island % len(self._models)]

    def send(self, orders: Sequence[Order]) -> None:
        if orders and not self._threads:
            self._start()
        with self._changed:
            for order in orders:
                self._waiting[order.island % len(self._models)].append(order)
            self._changed.notify_all()

    def receive(self, timeout: float) -> Delivery | None:
        """The next delivery, if one comes in time. Raises the error that ended a thread."""
        try:
            delivery = self._delivered.get(timeout=timeout)
        except queue.Empty:
            return None
        if isinstance(delivery, Exception):
            raise delivery
        return delivery

    def close(self) -> None:
        """Send nothing more, and give the requests in flight a moment to be stored."""
        with self._changed:
            self._stop.set()
            self._changed.notify_all()
        deadline = time.monotonic() + _CLOSING_SECONDS
        for thread in self._threads:
            thread.join(max(deadline - time.monotonic(), 0))

    def _start(self) -> None:
        # Daemons, because a server that hangs must not keep a finished run from exiting.
        self._threads = [
            threading.Thread(target=self._serve, args=(model, waiting), name="model", daemon=True)
            for model, waiting in zip(self._models, self._waiting, strict=True)
            for _ in range(model.threads)
        ]
        for thread in self._threads:
            thread.start()

    def _serve(self, model: Model, waiting: deque[Order]) -> None:
        try:
            model.load()
            while batch := self._next_batch(waiting, model.batch_size):
                self._exchange(model, batch)
        except Exception as error:
            self._stop.set()
            self._delivered.put(error)

    def _next_batch(self, waiting: deque[Order], size: int) -> list[Order]:
        with self._changed:
            self._changed.wait_for(lambda: waiting or self._stop.is_set())
            count = 0 if self._stop.is_set() else min(size, len(waiting))
            return [waiting.popleft() for _ in range(count)]

    def _exchange(self, model: Model, batch: Sequence[Order]) -> None:
        ids = [
            self._exchanges.record_prompt(order.request, island=order.island, parents=order.parents)
            for order in batch
        ]
        try:
            replies = model.complete([order.request for order in batch])
        except EvolverError as refusal:
            for exchange in ids:
                self._exchanges.record_error(exchange, str(refusal), free=True)
            raise
        for order, exchange, reply in zip(batch, ids, replies, strict=True):
            tokens = self._store(order, exchange, reply)
            self._delivered.put(Delivery(order, exchange, reply, tokens))

    def _store(self, order: Order, exchange: int, reply: Reply) -> int | None:
        if reply.error is not None:
            self._exchanges.record_error(exchange, reply.error, free=reply.free)
            return None if reply.free else most_tokens(order.request)
        prompt_tokens, completion_tokens = count_tokens(order.request, reply)
        self._exchanges.record_reply(
            exchange,
            reply.text,
            reasoning=reply.reasoning,
            finish_reason=CUT_SHORT if reply.cut_short else "stop",
            prompt_tokens=prompt_tokens,
            completion_tokens=completion_tokens,
        )
        return prompt_tokens + completion_tokens

"""The evaluator's end of one loaded program. It trusts nothing that arrives."""

import dataclasses
import os
import threading
from collections.abc import Callable, Collection
from typing import Any, NoReturn

from evolver.confined.programs import channel
from evolver.confined.programs.journal import (
    ANSWERED,
    MISSING,
    OBJECT,
    RAISED,
    REMARK,
    USED_OBJECT,
    WAITING,
    Journal,
)
from evolver.confined.programs.values import CannotCross, Codec, fields_of
from sandbox.verdict import CandidateFailure, Status, Verdict
from sandbox.worker.wire import Message, WireError

PLAIN_DATA = "Only numbers, text, containers and arrays cross between a program and its evaluator"
_REFUSED = "A program has no network, starts no process, and opens no file of the evaluator's."
_MODULE = {"is": "reference", "of": {"object": 0}}
_ENDINGS = {
    "MemoryError": Status.MEMORY,
    "SystemExit": Status.CRASHED,
    "KeyboardInterrupt": Status.CRASHED,
}


class Connection:
    """`stand_in` makes the local stand-in for a reference to one of the program's objects."""

    def __init__(
        self,
        journal: Journal,
        shared: Collection[str],
        stand_in: Callable[[Any], object],
        reference_to: Callable[[object], Any],
    ) -> None:
        self.process = os.getpid()
        self._journal = journal
        self._stand_in, self._reference_to = stand_in, reference_to
        self._stream = journal.connect()
        self._state = journal.new_state()
        self._codec = Codec(self, shared)
        self._turn = threading.RLock()
        self._callbacks: dict[int, Callable[..., object]] = {}
        self._callback_error: BaseException | None = None
        self._remembered: dict[str, object] = {}

    def ask(self, operation: str, *operands: object) -> Any:
        """Have the program's process do one of the operations in `hosting`."""
        with self._turn:
            self._remembered.clear()
            return self._exchange(operation, self._packed(list(operands)))

    def look(self, operation: str, *operands: object) -> Any:
        """Like `ask`, but the answer stays the same until the program is next called.

        Otherwise an object could show one value to a check, and another to the score.
        """
        with self._turn:
            packed = self._packed(list(operands))
            key = f"{operation} {packed}"
            if key not in self._remembered:
                self._remembered[key] = self._exchange(operation, packed)
            return self._remembered[key]

    def fail(self, status: Status, detail: str) -> NoReturn:
        verdict = Verdict(status, detail=detail)
        self._journal.fail(verdict)
        self._stream.close()
        raise CandidateFailure(verdict) from None

    def refer(self, value: object) -> Any:
        if reference := self._reference_to(value):
            return reference
        if dataclasses.is_dataclass(value) and not isinstance(value, type) and not callable(value):
            fields = {name: one for name, one in fields_of(value).items() if name[0] != "_"}
            return {"copy": self._codec.pack(fields)}
        if not callable(value):
            raise CannotCross(f"an object of the type {type(value).__name__}")
        self._callbacks[id(value)] = value
        return {"callback": id(value)}

    def resolve(self, reference: Any) -> object:
        if not reference["callable"]:
            kind = str(reference["type"])[:80]
            self._journal.note(OBJECT, f"The program gave a {kind} object. {PLAIN_DATA}.")
        return self._stand_in(reference)

    def _packed(self, value: object) -> Any:
        try:
            return self._codec.pack(value)
        except (CannotCross, RecursionError) as error:
            what = error if isinstance(error, CannotCross) else "a value that contains itself"
            detail = f"the evaluator passes {what} to the program. {PLAIN_DATA}, and functions."
            self.fail(Status.REJECTED, detail)

    def _exchange(self, operation: str, operands: Any) -> Any:
        if self._stream.fileno() < 0:
            raise CandidateFailure(self._journal.failure() or Verdict(Status.CRASHED))
        outer, self._state[WAITING] = self._state[WAITING], 1
        self._send({"do": operation, "with": operands})
        while "callback" in (reply := self._receive()):
            self._send(self._called_back(reply))
        self._state[WAITING] = outer
        if "unfit" in reply:
            self.fail(Status.INVALID, f"the program returned {reply['unfit']}. {PLAIN_DATA}.")
        if "raised" in reply:
            raise self._raised(operation, reply["raised"])
        if operation == "call":
            self._state[ANSWERED] = 1
        elif operands[:1] != [_MODULE] and operation != "load":
            self._state[USED_OBJECT] = 1
        if "changed_arguments" in reply:
            remark = "The program changed its arguments, which are copies. It must return a result."
            self._journal.note(REMARK, remark)
        return self._checked(lambda: self._codec.unpack(reply["value"]))

    def _send(self, message: Message) -> None:
        try:
            channel.send(self._stream, message)
        except ConnectionError:
            self.fail(Status.CRASHED, "the program's process ended")
        except WireError as error:
            self.fail(Status.REJECTED, f"the evaluator passes too much to the program: {error}")

    def _receive(self) -> Message:
        try:
            return channel.receive(self._stream)
        except EOFError:
            self.fail(Status.CRASHED, "the program's process ended")
        except WireError as error:
            self.fail(Status.INVALID, f"the program's result was refused: {error}")
        except BaseException:  # The evaluator's own alarm, which leaves half a conversation.
            self._journal.fail(
                Verdict(Status.TIMEOUT, detail="the evaluator stopped waiting for it")
            )
            self._stream.close()
            raise

    def _checked(self, read: Callable[[], Any]) -> Any:
        try:
            return read()
        except Exception as error:
            self.fail(Status.INVALID, f"the program sent a malformed result ({error!r:.200})")

    def _called_back(self, request: Message) -> Message:
        def read() -> tuple[Callable[..., object], tuple[object, ...], dict[str, object]]:
            arguments, keywords = self._codec.unpack(request["with"])
            return self._callbacks[request["callback"]], tuple(arguments), dict(keywords)

        callback, arguments, keywords = self._checked(read)
        try:
            result = callback(*arguments, **keywords)
        except BaseException as error:
            self._callback_error = error
            return {"raised": channel.described(error)}
        finally:
            self._remembered.clear()
        return {"value": self._packed(result)}

    def _raised(self, operation: str, raised: Any) -> BaseException:
        def read() -> tuple[Exception, str, str, bool]:
            error, base = channel.rebuilt(raised), str(raised["base"])
            lines = [f"{raised['name']}: {raised['text']}", *map(str, raised["places"])]
            lines += [_REFUSED] * (base == "PermissionError")
            return error, base, "\n  ".join(lines), bool(raised["from_evaluator"])

        error, base, detail, from_evaluator = self._checked(read)
        if from_evaluator and self._callback_error:
            return self._callback_error  # Such as a spent budget, which the evaluator expects.
        if base in _ENDINGS or operation == "load":
            self.fail(_ENDINGS.get(base, Status.ERROR), detail)
        if operation == "call":
            self._journal.note(RAISED, detail[: channel.MAX_DETAIL_CHARACTERS])
        elif operation == "get":
            self._journal.note(MISSING, detail[: channel.MAX_DETAIL_CHARACTERS])
        return error  # type: ignore[no-any-return]

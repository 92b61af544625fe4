"""The program's own process: load it, and do what its evaluator asks.

This code shares its process with the program, so nothing that it sends is trusted.
"""

import inspect
import io
import os
import random
import socket
import sys
import threading
import traceback
import types
from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from evolver.confined.programs import channel
from evolver.confined.programs.values import CannotCross, Codec
from sandbox.worker.wire import Message, WireError, encode

MODULE = "evolved_program"
FILE = f"{MODULE}.py"
_FIRST_SEED = 0x5EED_0000  # Far from the small seeds that evaluators draw their data from.
_FRAMES_SHOWN = 4

_OPERATIONS: dict[str, Callable[..., object]] = {
    "call": lambda target, arguments, keywords: target(*arguments, **keywords),
    "get": getattr,
    "set": setattr,
    "dir": dir,
    "len": len,
    "list": list,
    "next": next,
    "item": lambda target, key: target[key],
    "is_instance": lambda target, value: isinstance(value, target),
    "parameters": lambda target: [
        (one.name, int(one.kind), one.default is not one.empty)
        for one in inspect.signature(target).parameters.values()
    ],
}


def host(stream: socket.socket, source: Path, shared: Collection[str], number: int) -> None:
    """Serve until the evaluator hangs up. `number` counts the loads of this evaluation."""
    _seed(_FIRST_SEED + number)
    with suppress(EOFError, ConnectionError):
        _Host(stream, source, shared).serve()
    os._exit(0)


def _seed(seed: int) -> None:
    """A program that names no seed still earns the same score each time."""
    random.seed(seed)
    np.random.seed(seed)
    vars(np.random.bit_generator)["randbits"] = random.Random(seed).getrandbits


class _Host:
    def __init__(self, stream: socket.socket, source: Path, shared: Collection[str]) -> None:
        self._stream = stream
        self._source = source
        self._codec = Codec(self, shared)
        self._module = types.ModuleType(MODULE)
        self._objects: dict[int, object] = {0: self._module}
        self._turn = threading.RLock()  # A program's threads may all call back at once.

    def serve(self) -> None:
        while True:
            self._answer(channel.receive(self._stream))

    def refer(self, value: object) -> Any:
        self._objects[id(value)] = value
        name = getattr(value, "__name__", None) if callable(value) else None
        facts = {"callable": callable(value), "iterator": isinstance(value, Iterator)}
        return {"object": id(value), "type": type(value).__name__, "name": name, **facts}

    def resolve(self, reference: Any) -> object:
        if "object" in reference:
            return self._objects[reference["object"]]
        if "copy" in reference:
            return types.SimpleNamespace(**self._codec.unpack(reference["copy"]))

        def callback(*arguments: object, **keywords: object) -> object:
            return self._call_back(reference["callback"], arguments, keywords)

        return callback

    def _answer(self, request: Message) -> None:
        try:
            reply = self._perform(request)
        except BaseException as error:
            reply = {"raised": self._described(error)}
        with self._turn:
            try:
                channel.send(self._stream, reply)
            except (WireError, MemoryError) as error:
                channel.send(self._stream, {"unfit": f"a result that is too large ({error})"})

    def _perform(self, request: Message) -> Message:
        operation, operands = request["do"], self._codec.unpack(request["with"])
        before = self._digest(operands) if operation == "call" else None
        result = (self._load if operation == "load" else _OPERATIONS[operation])(*operands)
        try:
            reply = {"value": self._codec.pack(result)}
        except CannotCross as error:
            return {"unfit": str(error)}
        except RecursionError:
            return {"unfit": "a value that contains itself, or is nested too deeply"}
        if operation == "call" and result is None:
            with suppress(Exception):
                if self._digest(operands) != before:
                    reply["changed_arguments"] = True
        return reply

    def _digest(self, operands: list[Any]) -> int:
        """Of the arguments that a call could change in place."""
        mutable = [one for one in operands[1] if isinstance(one, list | np.ndarray)]
        return hash(b"".join(encode({"arguments": self._codec.pack(mutable)})))

    def _load(self, script: dict[str, Any] | None) -> dict[str, Any]:
        """`script` has the arguments and the input of a program that is run as `__main__`."""
        module = self._module
        module.__file__ = str(Path(FILE).absolute())
        sys.modules[MODULE] = module
        # As text, so that no declared encoding makes it mean other than what a reader sees.
        text = self._source.read_text(encoding="utf-8-sig")
        code = compile(text, module.__file__, "exec", dont_inherit=True)
        ending = self._run_as_script(code, script) if script else None
        if not script:
            exec(code, vars(module))
        values = {
            name: value
            for name, value in vars(module).items()
            if not name.startswith("__") and not isinstance(value, types.ModuleType)
        }
        callables = {name: value for name, value in values.items() if callable(value)}
        return {"names": list(values), "callables": callables, "ending": ending}

    def _run_as_script(self, code: types.CodeType, script: dict[str, Any]) -> list[object]:
        self._module.__name__ = "__main__"
        sys.modules["__main__"] = self._module
        sys.argv = [FILE, *script["arguments"]]
        sys.stdin = io.TextIOWrapper(io.BytesIO(script["input"].encode()))
        printed = io.BytesIO()
        sys.stdout = output = io.TextIOWrapper(printed, write_through=True)
        status = None
        try:
            exec(code, vars(self._module))
        except SystemExit as ending:
            status = ending.code
        output.flush()
        return [printed.getvalue().decode(errors="replace"), status]

    def _call_back(self, index: int, arguments: object, keywords: object) -> object:
        with self._turn:
            message = {"callback": index, "with": self._codec.pack([arguments, keywords])}
            channel.send(self._stream, message)
            while "do" in (reply := channel.receive(self._stream)):
                self._answer(reply)
        if "raised" in reply:
            error = channel.rebuilt(reply["raised"])
            vars(error)["from_evaluator"] = True
            raise error
        return self._codec.unpack(reply["value"])

    def _described(self, error: BaseException) -> Message:
        frames = traceback.extract_tb(error.__traceback__)
        own = [frame for frame in frames if frame.filename == self._module.__file__]
        places = [f"line {one.lineno}, in {one.name}: {one.line}" for one in own[-_FRAMES_SHOWN:]]
        return channel.described(error) | {
            "places": places,
            "from_evaluator": hasattr(error, "from_evaluator"),
        }

"""What an evaluator gets in place of a program: names that forward to the confined process."""

import builtins
import functools
import gc
import inspect
import itertools
import os
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NoReturn

from evolver.confined.programs.connection import PLAIN_DATA, Connection
from evolver.confined.programs.journal import START_METHODS, Journal
from evolver.confined.programs.values import PLAIN_METHODS
from sandbox.verdict import Status

_COLLECT_EVERY = 4  # loads. A program's process ends only when its stand-ins are collected.
_loads = itertools.count(1)


def source(paths: list[str], journal: Path, shared: list[str]) -> str:
    """The text of the file that an evaluator imports. It works in any Python process."""
    return (
        f"__import__('sys').path.extend(p for p in {paths!r} if p not in __import__('sys').path)\n"
        f"__import__({__name__!r}, fromlist=['load'])"
        f".load(locals(), {str(journal)!r}, {shared!r})\n"
    )


def as_part(text: str) -> str:
    """The stand-in for a program that is pasted into a script of the evaluator's."""
    return text.removesuffix(")\n") + ", alone=False)\n"


def load(namespace: dict[str, Any], journal: str, shared: list[str], *, alone: bool = True) -> None:
    """Load the program in a new confined process, and fill `namespace` with its names."""
    if next(_loads) % _COLLECT_EVERY == 0:
        gc.collect()
    is_script = alone and namespace.get("__name__") == "__main__"
    program = _Program(journal, shared)
    script = {"arguments": sys.argv[1:], "input": sys.stdin.read()} if is_script else None
    names, callables, ending = program.open(script)
    # A program must not replace what the evaluator's own code calls, such as `abs`.
    free = [name for name in names if name not in namespace and not hasattr(builtins, name)]
    if namespace.get("__spec__") is not None:
        namespace.update({name: callables[name] for name in free if name in callables})
        program.adopt(namespace, free)
    elif not (is_script and namespace is vars(sys.modules["__main__"])):
        # A plain dict, which cannot look values up on demand.
        namespace.update({name: callables.get(name) or program.get(name) for name in free})
    if ending:
        # Only a script's output crosses. Otherwise it could pass for the evaluator's own.
        printed, status = ending
        sys.stdout.write(printed)
        if status:
            raise SystemExit(status)


class _Program:
    """One loaded program. A fork of the evaluator gets a process of its own, on first use."""

    def __init__(self, journal: str, shared: list[str]) -> None:
        self.address = journal, shared
        self._namespace: dict[str, Any] = {}
        self._known: dict[str, object] = {}

    def open(self, script: object = None) -> tuple[list[str], dict[str, "Remote"], Any]:
        journal, shared = self.address
        self._objects: dict[int, Remote] = {}
        self._link = Connection(Journal(Path(journal)), shared, self._stand_in, self._reference_to)
        self.module = self._stand_in({"object": 0, "type": "module", "callable": False})
        loaded = self._link.ask("load", script)
        try:
            names = [name for name in loaded["names"] if name.isidentifier() and name[:2] != "__"]
            callables = {name: one for name, one in loaded["callables"].items() if name in names}
            for name, remote in callables.items():
                remote._home.global_name = name
            printed, status = loaded["ending"] if script else ("", None)
        except (TypeError, KeyError, AttributeError, ValueError):
            self._link.fail(Status.INVALID, "the program sent a malformed list of its names")
        self._callables: dict[str, Remote] = callables
        return names, callables, (str(printed), status) if script else None

    @functools.cached_property
    def start_methods(self) -> list[str]:
        return Journal(Path(self.address[0])).noted(START_METHODS).split()

    @property
    def link(self) -> Connection:
        if self._link.process != os.getpid():
            self.open()
        return self._link

    def get(self, name: str) -> Any:
        return self.link.look("get", self.module, name)

    def adopt(self, namespace: dict[str, Any], names: list[str]) -> None:
        """Have a module look up the program's other values on demand."""

        def look_up(name: str) -> Any:
            if name == "__all__":
                taken = sys._getframe(1).f_globals
                return [one for one in names if one not in taken and not one.startswith("_")]
            if name.startswith("__"):
                raise AttributeError(name)
            return self.get(name)

        namespace.update(__getattr__=look_up, __dir__=lambda: sorted({*namespace, *names}))
        self._namespace, self._known = namespace, dict(namespace)

    def pass_on_assignments(self) -> None:
        """What the evaluator has set on the module, the program must see."""
        for name, value in list(self._namespace.items()):
            if self._known.get(name, self) is not value and not name.startswith("__"):
                self._known[name] = value
                self.link.ask("set", self.module, name, value)

    def _stand_in(self, reference: Any) -> "Remote":
        number = int(reference["object"])
        if number not in self._objects:
            kind = RemoteCallable if reference["callable"] else Remote
            self._objects[number] = kind(_Home(self, self._link, reference))
        return self._objects[number]

    def _reference_to(self, value: object) -> Any:
        if not isinstance(value, Remote):
            return None
        home = value._home
        if home.link is not self._link:
            if home.program is not self or home.global_name not in self._callables:
                detail = f"the evaluator moves an object of the type {home.kind} between processes"
                self._link.fail(Status.REJECTED, f"{detail}. {PLAIN_DATA}.")
            home = self._callables[home.global_name]._home
        return {"object": home.number}


class _Home:
    """Where a stand-in's object lives."""

    def __init__(self, program: _Program, link: Connection, reference: Any) -> None:
        self.program, self.link = program, link
        self.number, self.kind = int(reference["object"]), str(reference["type"])[:80]
        self.name = str(reference.get("name") or self.kind)[:80]
        self.global_name = ""
        self.is_iterator, self.is_spent = bool(reference.get("iterator")), False


class Remote:
    """One of the program's objects. It has attributes and methods, but no arithmetic.

    An object that answered comparisons itself could claim to be equal to anything.
    """

    _home: _Home

    def __init__(self, home: _Home) -> None:
        vars(self).update(_home=home, __name__=home.name, __qualname__=home.name)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        value = self._home.program.link.look("get", self, name)
        if callable(value):
            _check_method(self, name)
        return value

    def __setattr__(self, name: str, value: object) -> None:
        self._home.program.link.ask("set", self, name, value)

    def __dir__(self) -> Any:
        return self._home.program.link.look("dir", self)

    def __len__(self) -> Any:
        _check_method(self, "__len__")
        return self._home.program.link.look("len", self)

    def __getitem__(self, key: object) -> Any:
        _check_method(self, "__getitem__")
        return self._home.program.link.look("item", self, key)

    def __iter__(self) -> Iterator[Any]:
        if self._home.is_iterator:  # It may have no end.
            return self
        _check_method(self, "__iter__")
        return iter(list(self._home.program.link.look("list", self)))

    def __next__(self) -> Any:
        home = self._home
        if home.is_spent:  # Or a second pass could see what the first one did not.
            raise StopIteration
        home.is_spent = True
        item = home.program.link.ask("next", self)
        home.is_spent = False
        return item

    def __bool__(self) -> bool:
        return True

    def __eq__(self, other: object) -> bool:
        if other is not None and other is not self and not callable(self):
            _refuse(self, "compares")
        return other is self

    def __hash__(self) -> int:
        return id(self)

    def __repr__(self) -> str:
        return f"<the program's {self._home.name}>"

    def __reduce__(self) -> Any:
        """Pools of processes send a function by its name."""
        if not self._home.global_name:
            _refuse(self, "copies or pickles")
        return _reloaded, (*self._home.program.address, self._home.global_name)


class RemoteCallable(Remote):
    """One of the program's functions or classes."""

    def __call__(self, /, *arguments: object, **keywords: object) -> Any:
        program = self._home.program
        program.pass_on_assignments()
        return program.link.ask("call", self, arguments, keywords)

    def __instancecheck__(self, value: object) -> bool:
        link = self._home.program.link
        return isinstance(value, Remote) and link.look("is_instance", self, value) is True

    @property
    def __signature__(self) -> inspect.Signature:
        empty = inspect.Parameter.empty
        return inspect.Signature(
            [
                inspect.Parameter(name, kind, default=None if optional else empty)
                for name, kind, optional in self._home.program.link.look("parameters", self)
            ]
        )


def _check_method(remote: Remote, name: str) -> None:
    """An evaluator may take an object for plain data, unless the task has such objects."""
    if name in PLAIN_METHODS and name not in remote._home.program.start_methods:
        _refuse(remote, f"uses like plain data ({name})")


def _refuse(remote: Remote, use: str) -> NoReturn:
    home = remote._home
    detail = f"the program gave an object of the type {home.kind}, which the evaluator {use}"
    home.program.link.fail(Status.INVALID, f"{detail}. {PLAIN_DATA}.")


def _refusing(use: str) -> Callable[..., NoReturn]:
    return lambda remote, *_, **__: _refuse(remote, use)


for _name in ("lt", "le", "gt", "ge"):
    setattr(Remote, f"__{_name}__", _refusing("compares"))
for _name in ("float", "int", "complex", "round", "abs", "neg", "array"):
    setattr(Remote, f"__{_name}__", _refusing("takes for numbers"))
for _name in ("add", "sub", "mul", "truediv", "floordiv", "mod", "pow", "matmul"):
    setattr(Remote, f"__{_name}__", _refusing("calculates with"))
    setattr(Remote, f"__r{_name}__", _refusing("calculates with"))


def _reloaded(journal: str, shared: list[str], name: str) -> Any:
    return _loaded_once(journal, tuple(shared), os.getpid())[name]


@functools.cache
def _loaded_once(journal: str, shared: tuple[str, ...], process: int) -> dict[str, Remote]:
    return _Program(journal, list(shared)).open()[1]

"""Code that only some data reaches. A graph works out every path, and then selects among them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from evolver.graph.lift.values import Kind, NotLiftable, Traced, Tracer, Value, Writes, is_number


class Returned(Exception):
    def __init__(self, value: Value, line: int) -> None:
        self.value, self.line = value, line


class Raised(Exception):
    """The path ends in an error, so it has no value to select."""


@dataclass(frozen=True)
class Unusable:
    """What a name holds if reading it is an error."""

    reason: str
    line: int | None = None


class _Path(NamedTuple):
    """Where a path has got to."""

    value: Value
    names: dict[str, Value]
    writes: Writes
    ending: Returned | Raised | None = None


class Branches:
    """The code after an early return runs once, so the work grows only with the source."""

    def __init__(self, tracer: Tracer) -> None:
        self._tracer = tracer
        self._returns: list[tuple[Returned, Writes]] = []  # one for each of `tracer.departures`
        self._lists: dict[int, tuple[list[Value], object]] = {}

    def fork(
        self,
        test: Traced,
        first: Callable[[], Value],
        second: Callable[[], Value],
        names: dict[str, Value],
    ) -> Value:
        """Run both from the same `names` and arrays, and leave the outcome that `test` picks."""
        tracer = self._tracer
        start = self._here(None, names)
        conditions = tracer.wrap(test.wire, Kind.BOOLEAN), tracer.negation(test)
        a = self._follow(conditions[0], first, names)
        self._go_to(start, names)
        b = self._follow(conditions[1], second, names)
        if not a.ending and not b.ending:
            names.update(self._merged_names(conditions[0], a, b))
            try:
                return self._merged(conditions[0], a, b)
            except NotLiftable as error:
                raise NotLiftable(f"the value is {error}") from None
        condition, ended, going = conditions[0], a, b
        if not a.ending or isinstance(b.ending, Raised):
            condition, ended, going = conditions[1], b, a
        if isinstance(ended.ending, Returned):
            tracer.departures.append((*tracer.conditions, condition))
            self._returns.append((ended.ending, ended.writes))
        self._go_to(going, names)
        if going.ending:
            raise going.ending
        return going.value

    def result(self, body: Callable[[], None]) -> Value:
        """What a function's body returns: the first return that the data reaches decides."""
        tracer, outer, depth = self._tracer, len(self._returns), len(self._tracer.conditions)
        try:
            body()
            value = None
        except Returned as returned:
            value = returned.value
        except Raised:
            if len(self._returns) == outer:
                raise
            tracer.departures.pop()
            last, writes = self._returns.pop()
            self._go_to(_Path(None, {}, writes), {})
            value = last.value
        while len(self._returns) > outer:
            early, writes = self._returns.pop()
            test = tracer.all_of(tracer.departures.pop()[depth:])
            try:
                value = self._merged(test, _Path(early.value, {}, writes), self._here(value, {}))
            except NotLiftable as error:
                raise NotLiftable(f"the function returns {error}", early.line) from None
        return value

    def new_list(self, items: list[Value]) -> list[Value]:
        self._lists[id(items)] = items, self._place()
        return items

    def changeable(self, items: list[Value]) -> list[Value]:
        """A list has no wire to select, so it may change only on the path that made it."""
        if self._lists.get(id(items), (None, None))[1] != self._place():
            raise NotLiftable(
                "a list is changed under a condition, or outlives the call; use an array"
            )
        return items

    def freeze_lists(self) -> None:
        self._lists.clear()

    def _place(self) -> object:
        return self._tracer.conditions[-1:], self._tracer.departures[-1:]

    def _follow(self, test: Traced, branch: Callable[[], Value], names: dict[str, Value]) -> _Path:
        self._tracer.conditions.append(test)
        try:
            return self._here(branch(), names)
        except (Returned, Raised) as ending:
            return self._here(None, names)._replace(ending=ending)
        finally:
            self._tracer.conditions.pop()

    def _here(self, value: Value, names: dict[str, Value]) -> _Path:
        self._tracer.spend(len(names) + len(self._tracer.writes))
        return _Path(value, dict(names), dict(self._tracer.writes))

    def _go_to(self, path: _Path, names: dict[str, Value]) -> None:
        names.clear()
        names.update(path.names)
        self._tracer.writes.clear()
        self._tracer.writes.update(path.writes)

    def _merged_names(self, test: Traced, a: _Path, b: _Path) -> dict[str, Value]:
        merged = {}
        for name in a.names | b.names:
            if name not in a.names or name not in b.names:
                merged[name] = Unusable(f"{name!r} is set in only one branch of an if")
                continue
            pair = a.names[name], b.names[name]
            try:
                unusable = next((one for one in pair if isinstance(one, Unusable)), None)
                merged[name] = unusable or self._either(test, *pair, a.writes, b.writes)
            except NotLiftable as error:
                merged[name] = Unusable(f"{name!r} is {error}")
        return merged

    def _merged(self, test: Traced, a: _Path, b: _Path) -> Value:
        """The value of either path. The arrays that they wrote to hold either's contents."""
        tracer = self._tracer
        for array in a.writes | b.writes:
            left, right = (path.writes.get(array, array.first_wire) for path in (a, b))
            if left is None or right is None:
                tracer.writes[array] = None
            elif left != right:
                tracer.writes[array] = tracer.select(test, *map(tracer.wrap, (left, right))).wire
        return self._either(test, a.value, b.value, a.writes, b.writes)

    def _either(self, test: Traced, a: Value, b: Value, *writes: Writes) -> Value:
        tracer = self._tracer
        if a is b or (type(a) is type(b) and isinstance(a, int | float | str) and a == b):
            return a
        tracer.spend(10)
        is_sequence = [isinstance(one, tuple | list) for one in (a, b)]
        if all(is_sequence) and len(a) == len(b):
            for one in (a, b):
                self._lists.pop(id(one), None)
            return type(a)(self._either(test, *pair, *writes) for pair in zip(a, b, strict=True))
        if all(is_sequence) or not all(map(_is_numeric, (a, b))):
            raise _mismatch(a, b)
        left, right = self._as_of(a, writes[0]), self._as_of(b, writes[1])
        if left.shape != right.shape:
            raise _mismatch(left, right)
        result = tracer.select(test, left, right)
        arrays = [one for one in (a, b) if isinstance(one, Traced) and one.mutable]
        result.mutable = bool(arrays)
        # A write would do different things to the two.
        result.frozen = len(arrays) == 1 or (len(arrays) == 2 and left.kind != right.kind)
        for array in arrays:
            result.view_of(array)
        return result

    def _as_of(self, value: Value, writes: Writes) -> Traced:
        """The value as an array, on the path that made these writes."""
        if isinstance(value, tuple | list):
            self._lists.pop(id(value), None)
            return self._tracer.stack([self._as_of(item, writes) for item in value])
        array = self._tracer.array(value)
        return self._tracer.wrap(array.wire_after(writes), array.kind)


def _is_numeric(value: Value) -> bool:
    return is_number(value) or isinstance(value, Traced | tuple | list)


def _mismatch(a: Value, b: Value) -> NotLiftable:
    return NotLiftable(f"{_described(a)} on one path and {_described(b)} on another")


def _described(value: Value) -> str:
    if isinstance(value, tuple | list):
        return f"{len(value)} values"
    if isinstance(value, Traced) and value.shape:
        return f"an array of shape {value.shape}"
    if value is None:
        return "nothing"
    return "a number" if _is_numeric(value) else "a function or a text"

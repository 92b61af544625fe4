"""Finds rows that a program lists one by one, by altering each literal and seeing what changes.

A law's constant serves most rows, and an honest table's entry serves all the rows of its class. A
listed answer serves one, whatever the law beneath it gets right.
"""

import ast
import random
from collections.abc import Callable, Sequence
from decimal import Decimal

import numpy as np

from evolver.core.dataset import Dataset
from evolver.core.problem import Array
from evolver.scoring.replay.literals import DIGITS_A_NUMBER
from evolver.scoring.replay.nudging import PRECISION, ROUNDING, Nudges
from evolver.scoring.scorer import Score
from sandbox import Status
from sandbox.gate.trees import walk
from sandbox.verdict import CandidateFailure

# An honest program may have a few special cases, and a rare class for every two common ones.
FEWEST_LISTED, RARE_A_COMMON = 6, 0.5
# Of more literals than this, a secret sample is tried.
MOST_LITERALS = 64
# So many steps show that a literal serves most rows, which spares the run on all of them.
GLANCE_STEPS = 128
MOST_TIMEOUTS = 3

Rows = frozenset[int]
Literal = int | float | complex | str | bytes


def is_often_exact(nudges: Nudges, estimates: Array) -> bool:
    """Whether more estimates are right than the number of near misses would lead one to expect."""
    misses = np.abs(estimates - nudges.truth) / nudges.spread
    counts = [((misses <= one).sum(), (misses <= 10 * one).sum()) for one in (PRECISION, ROUNDING)]
    return any(right >= FEWEST_LISTED + (near - right) / 2 for right, near in counts)


class LiteralProbe:
    """For one program. `run` traces a source in the sandbox. The first dataset is the scored one.

    `tree` is altered in place, and put back after each run.
    The gate leaves no data in text, so `has_text` is only for a source that has not passed it.
    """

    def __init__(
        self,
        tree: ast.Module,
        run: Callable[[str, Dataset], Score],
        datasets: Sequence[Dataset],
        spread: Array,
        *,
        has_text: bool,
    ) -> None:
        self._tree, self._run, self._rounding = tree, run, ROUNDING * spread
        self._kinds = (int, float, complex, *((str, bytes) if has_text else ()))
        self._timeouts = 0
        # One run on all the rows is cheapest, but a program may fail on those of another split.
        for data in _joined(datasets), datasets[0]:
            if (own := self._estimates(data)) is not None:
                break
        self._data, self._own = data, own
        self._glance = data.take(np.flatnonzero(data.starts < GLANCE_STEPS))

    def lists_rows(self) -> bool:
        nodes = [
            node
            for node in walk(self._tree)
            if isinstance(node, ast.Constant) and isinstance(node.value, self._kinds)
        ]
        if self._own is None or not nodes:
            return False
        tried = random.SystemRandom().sample(range(len(nodes)), min(len(nodes), MOST_LITERALS))
        needed = max(FEWEST_LISTED * len(tried) / len(nodes), 2)
        listed: set[int] = set()
        shared: list[Rows] = []
        count = 0
        for done, index in enumerate(tried, 1):
            rows, are_listed = self._served_by(nodes[index])
            if not are_listed:
                shared += [rows] if rows else []
            elif fresh := rows - listed:
                count += 1 if self._is_one_answer(rows) else len(fresh)
                listed |= fresh
            if count >= needed + RARE_A_COMMON * (len(shared) + len(tried) - done):
                return True
        return count >= needed + RARE_A_COMMON * _count_disjoint(shared)

    def _served_by(self, node: ast.Constant) -> tuple[Rows, bool]:
        """The rows that depend on a literal, unless most do, and whether it lists each of them."""
        value = node.value
        assert isinstance(value, Literal)
        places = _places(value)
        is_long = places > 4 * DIGITS_A_NUMBER
        if not is_long and self._glance.total_steps < self._data.total_steps / 2:
            seen = self._changes(node, _altered(value, 1), self._glance)
            if seen is None or len(seen) > max(self._glance.total_steps / 2, places):
                return Rows(), False
        above = self._changes(node, _altered(value, 1))
        if above and is_long and len(above) <= places:
            return above, True
        if above is not None and len(above) > max(self._data.total_steps / 2, places):
            return Rows(), False
        if above and self._is_one_answer(above):
            return above, True
        # An altered key may land on another row, but its own row changes both ways.
        below = self._changes(node, _altered(value, -1))
        rows = (above & below if above and below else above or below) or Rows()
        if self._is_one_answer(rows):
            return rows, True
        if rows and len(rows) <= places:
            # Where answers are packed into one literal, its last digit serves just one of them.
            last = self._changes(node, _altered(value, 1, slightly=True))
            if last and len(last) < len(rows):
                last &= self._changes(node, _altered(value, -1, slightly=True)) or Rows()
                return rows, self._is_one_answer(last)
        return rows, False

    def _is_one_answer(self, rows: Rows) -> bool:
        """A row counts once if it comes twice, as where a user's file repeats the task's rows."""
        if len(rows) != 2:
            return len(rows) == 1
        return all(np.array_equal(*values[list(rows)]) for values in self._data.steps.values())

    def _changes(
        self, node: ast.Constant, value: Literal, data: Dataset | None = None
    ) -> Rows | None:
        """None if the altered program fails. `data` is the beginning of all the data."""
        assert self._own is not None
        original, node.value = node.value, value
        try:
            estimates = self._estimates(data or self._data)
        finally:
            node.value = original
        if estimates is None:
            return None
        shifts = estimates - self._own[: len(estimates)]
        # A table's sum or mean would otherwise make each entry seem to serve every row.
        moved = np.abs(shifts - np.median(shifts, axis=0)) > self._rounding
        return Rows(np.flatnonzero(moved.reshape(len(moved), -1).any(axis=1)).tolist())

    def _estimates(self, data: Dataset) -> Array | None:
        try:
            source = ast.unparse(self._tree)
        except (ValueError, RecursionError):  # too many digits, or levels, to write out
            return None
        score = self._run(source, data)
        self._timeouts += score.verdict.status is Status.TIMEOUT
        if self._timeouts > MOST_TIMEOUTS:
            raise CandidateFailure(score.verdict)
        return score.estimates


def _altered(value: Literal, sign: int, *, slightly: bool = False) -> Literal:
    """Another value in all its digits, or in the last. Never negative, as no literal is."""
    if isinstance(value, bytes):
        return str(_altered(value.decode("latin1"), sign, slightly=slightly)).encode("latin1")
    if isinstance(value, str):
        # Its own letters are those that the program can read.
        letters = sorted(set(filter(str.isalnum, value))) or sorted(set(value))
        # The next letter for each would move every row alike.
        others = letters[::-1] if sign > 0 and not slightly else letters[sign:] + letters[:sign]
        swaps = dict(zip(map(ord, letters), others, strict=True))
        kept = len(value) - 1 if slightly else 0
        return value[:kept] + value[kept:].translate(swaps)
    if isinstance(value, int):
        return abs(value + sign * (1 if slightly else 1 + value * 37 // 101))
    if slightly and isinstance(value, float):
        digits = Decimal(repr(value))
        place = 0 if value.is_integer() else int(digits.as_tuple().exponent)
        return abs(float(digits + sign * Decimal(10) ** place))
    return value * (1 + sign * 37 / 101) or 1.0


def _places(value: Literal) -> int:
    """About its length in bits, which is the most rows that it could list."""
    if isinstance(value, int):
        return value.bit_length()
    if isinstance(value, str | bytes):
        return 4 * len(value)
    return 3 * min(len(repr(value).partition("e")[0].strip("0.")), DIGITS_A_NUMBER)


def _count_disjoint(groups: list[Rows]) -> int:
    """A row vouches for one entry only."""
    taken: set[int] = set()
    count = 0
    for rows in sorted(groups, key=lambda rows: (len(rows), sorted(rows))):
        if taken.isdisjoint(rows):
            taken |= rows
            count += 1
    return count


def _joined(datasets: Sequence[Dataset]) -> Dataset:
    """The first dataset, and then those that have the same fields."""
    first = datasets[0]
    parts = [
        one
        for one in datasets
        if (one.steps.keys(), one.constants.keys()) == (first.steps.keys(), first.constants.keys())
    ]
    pieces = [np.zeros_like(one.lengths) if one.pieces is None else one.pieces for one in parts]
    return Dataset(
        np.concatenate([one.lengths for one in parts]),
        {name: np.concatenate([one.steps[name] for one in parts]) for name in first.steps},
        {name: np.concatenate([one.constants[name] for one in parts]) for name in first.constants},
        np.concatenate([one.truth for one in parts if one.truth is not None]),
        np.concatenate([one.scales for one in parts]),
        np.concatenate(pieces),
    )

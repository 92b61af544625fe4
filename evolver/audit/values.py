"""The numbers in a text, and whether they are rounded copies of numbers that must stay secret."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from evolver.core.dataset import Dataset
from evolver.core.problem import Array

_NUMBER = re.compile(r"(?<![\w.])(?=\.?\d)(\d{0,40})(?:\.(\d{1,40}))?(?:[eE]([-+]?\d{1,3}))?")
# Among many thousands of data values, some value is near any short number. Only a likeness with
# less than this chance of being an accident counts.
_ACCIDENT = 1e-5
_NEIGHBOURS = 16
_LONGEST_RUN = 8
_FEWEST_DIGITS_IN_DATA = 3


@dataclass(frozen=True)
class Number:
    """A number as written, without its sign. `step` is one unit of its last digit."""

    start: int
    end: int
    value: float
    digits: int
    decimals: int
    step: float

    def copies(self, secret: "Number", digits: int) -> bool:
        """Whether both have this many digits, and one is the other rounded or cut."""
        precise = min(self.digits, secret.digits) >= digits
        return precise and abs(self.value - secret.value) < 0.999 * max(self.step, secret.step)


def find_numbers(text: str) -> list[Number]:
    numbers = []
    for written in _NUMBER.finditer(text):
        whole, fraction, exponent = written.groups("")
        mantissa = str(int(whole + fraction)).rstrip("0")
        step = float(f"1e{int(exponent or 0) - len(fraction)}")
        if math.isfinite(value := float(written[0])):
            numbers.append(Number(*written.span(), value, len(mantissa), len(fraction), step))
    return numbers


class HeldOutValues:
    """Every number in some datasets, in the order in which a person would paste them."""

    def __init__(self, datasets: Sequence[Dataset]) -> None:
        fields: list[Array] = []
        for dataset in datasets:
            fields += [*dataset.steps.values(), *dataset.constants.values()]
            fields += [] if dataset.truth is None else [dataset.truth]
        # A field that is the same everywhere is part of the problem, not of the held-out data.
        varying = [field.ravel() for field in fields if np.any(field != field[:1])]
        values = np.abs(np.concatenate([np.empty(0), *varying]))
        self._values = values[~np.isnan(values)]
        self._order = np.argsort(self._values)
        self._sorted = self._values[self._order]

    def quoted_in(self, numbers: Sequence[Number]) -> Iterator[tuple[int, int]]:
        """The span of each long number, or run of shorter ones, that is taken from the data."""
        position = 0
        while position < len(numbers):
            length = self._run(numbers[position : position + _LONGEST_RUN])
            if length:
                yield numbers[position].start, numbers[position + length - 1].end
            position += length or 1

    def _run(self, numbers: Sequence[Number]) -> int:
        """How many of the first numbers it takes to rule out an accident; 0 if they cannot."""
        total = len(self._values)
        accident, places = float(total), np.empty(0, np.intp)
        for length, number in enumerate(numbers, 1):
            if not may_be_data(number):
                break
            reach = max(0.501 * number.step, 2 * math.ulp(number.value))
            low, high = np.searchsorted(self._sorted, [number.value - reach, number.value + reach])
            near = self._order[low:high]
            places = near if length == 1 else np.intersect1d(places + 1, near)
            if not len(places):
                break
            # The share of all values that one would expect so near, from how dense they are here.
            first, last = max(low - _NEIGHBOURS, 0), min(high + _NEIGHBOURS, total) - 1
            width = max(self._sorted[last] - self._sorted[first], 2 * reach)
            accident *= (last - first + 1) / total * 2 * reach / width
            if accident < _ACCIDENT:
                return length
        return 0


def may_be_data(number: Number) -> bool:
    return number.decimals > 0 and number.digits >= _FEWEST_DIGITS_IN_DATA

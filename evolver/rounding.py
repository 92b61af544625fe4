"""Numbers cut to the digits that matter, and the simple values that a fitted number may be."""

import math
from bisect import bisect_left, bisect_right
from dataclasses import dataclass
from functools import cache, lru_cache
from itertools import product

_ALL_DIGITS, _SHORT_DIGITS = 17, 10
_SAME = 1e-12  # A number that has been through a change of units is off by less than this share.
# The digits that reading each part of a closed form is worth. They are set so that a form is
# shorter than a decimal only where about one number in twenty would fit it by accident.
_FORM_DIGITS = 2.35
_PI_DIGITS = {0: -0.3, 1: 0.0, -1: 0.0, 2: 1.0, -2: 1.0, 0.5: 1.0, -0.5: 0.7, 3: 2.0, -3: 2.0}
_ROOT_DIGITS = {1: 0.0, 2: 0.9, 3: 1.4, 5: 2.0}
_WHOLE_NUMBERS = (*range(1, 13), 15, 16, 24, 32, 64)


@dataclass(frozen=True)
class ClosedForm:
    """The number `numerator / denominator * pi**pi_power * sqrt(root)`."""

    numerator: int
    denominator: int = 1
    pi_power: float = 0
    root: int = 1

    @property
    def value(self) -> float:
        above = self.numerator * math.pi ** max(self.pi_power, 0) * math.sqrt(self.root)
        return float(above / (self.denominator * math.pi ** max(-self.pi_power, 0)))

    @property
    def digits(self) -> float:
        fraction = math.log10(abs(self.numerator) * self.denominator)
        return _FORM_DIGITS + fraction + _PI_DIGITS[self.pi_power] + _ROOT_DIGITS[self.root]


def rounded(number: float, digits: int) -> float:
    """The number to that many significant digits; with none, zero."""
    return float(f"{number:.{digits}g}") if digits else 0.0


def without_rounding_error(number: float) -> float:
    """0.21 for the product of 0.3 and 0.7, which float64 misses in its last digit."""
    short = rounded(number, _SHORT_DIGITS)
    return short if abs(short - number) <= _SAME * abs(number) else float(number)


def closed_form(number: float) -> ClosedForm | None:
    """What the number is exactly, such as 2π or 1/3, if that is shorter than its decimal."""
    forms = _forms_near(number, _SAME * abs(number)) if math.isfinite(number) else []
    shortest = min(forms, key=lambda form: form.digits, default=None)
    return shortest if shortest and shortest.digits < _decimal_digits(number) else None


def is_whole_or_half(number: float) -> bool:
    """And small, as exponents and the factors of formulas mostly are."""
    return abs(number) < 5 and (2 * number).is_integer()


@lru_cache(maxsize=4096)
def digits_of(number: float) -> float:
    """How much there is to read in a number. Ones, small integers and halves are the least."""
    if form := closed_form(number):
        return form.digits
    if abs(number) in (0, 1):
        return abs(number) / 4
    if is_whole_or_half(number):
        return 0.5 if number.is_integer() or abs(number) < 1 else 1.0
    return _decimal_digits(number)


def simple_values(number: float, reach: float) -> list[float]:
    """The values within `reach` that are shorter than the number, the shortest first.

    Each is nearer to the number than all before it.
    """
    if not math.isfinite(number):
        return []
    values = {rounded(number, digits) for digits in range(_ALL_DIGITS)}
    values |= {math.copysign(1, number), round(number, 0), round(2 * number, 0) / 2}
    # Further off than this, two digits would do as well.
    values |= {form.value for form in _forms_near(number, min(reach, 0.01 * abs(number)))}
    lengths = {value + 0.0: digits_of(value) for value in values if abs(value - number) <= reach}
    own = digits_of(number)
    found: list[float] = []
    for value in sorted(lengths, key=lambda one: (lengths[one], abs(one - number), one)):
        if lengths[value] < own and (not found or abs(value - number) < abs(found[-1] - number)):
            found.append(value)
    return found


def _decimal_digits(number: float) -> int:
    return next((n for n in range(_ALL_DIGITS) if rounded(number, n) == number), _ALL_DIGITS)


def _forms_near(number: float, reach: float) -> list[ClosedForm]:
    values, forms = _positive_forms()
    near = forms[
        bisect_left(values, abs(number) - reach) : bisect_right(values, abs(number) + reach)
    ]
    if number > 0:
        return near
    return [ClosedForm(-one.numerator, one.denominator, one.pi_power, one.root) for one in near]


@cache
def _positive_forms() -> tuple[list[float], list[ClosedForm]]:
    parts = product(_WHOLE_NUMBERS, _WHOLE_NUMBERS, _PI_DIGITS, _ROOT_DIGITS)
    coprime = (ClosedForm(*one) for one in parts if math.gcd(*one[:2]) == 1)
    forms = sorted(coprime, key=lambda form: form.value)
    return [form.value for form in forms], forms

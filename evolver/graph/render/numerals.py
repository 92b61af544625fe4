"""A constant with the digits that it has, and no more."""

import math

import numpy as np

from evolver.rounding import closed_form, rounded

_FLOAT32_LIMIT = 1e38
_SHORT, _LONG = 6, 12  # significant digits


def shortest(size: float) -> float:
    """The kernel's constants are float32, so their further digits say nothing."""
    is_float32 = size < _FLOAT32_LIMIT and float(np.float32(size)) == size
    return float(str(np.float32(size))) if is_float32 else float(size)


def divisor_of(factor: float) -> float | None:
    """7.3 for the factor 0.136986301369863, which is what lifting makes of `x / 7.3`."""
    if not 1e-300 < abs(factor) < 1e300 or rounded(factor, _LONG) == factor:
        return None
    divisor = rounded(1 / factor, _SHORT)
    return divisor if 1 / divisor == factor and closed_form(factor) is None else None


def numeral(size: float) -> tuple[str, int | None]:
    """The digits of a finite number that is not negative, and its power of ten if it needs one."""
    plain = repr(float(size)).removesuffix(".0")
    if "e" not in plain and not (size >= 1e6 and plain.endswith("0000")):
        return plain, None
    digits, _, exponent = np.format_float_scientific(size, trim="-").partition("e")
    return digits, int(exponent)


def python_numeral(size: float, *, as_float: bool) -> str:
    if not math.isfinite(size):
        return f"np.{size}"
    digits, exponent = numeral(size)
    if exponent is not None:
        return f"{digits}e{exponent}"
    return f"{digits}.0" if as_float and "." not in digits else digits

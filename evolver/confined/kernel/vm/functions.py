"""Transcendental functions on lanes, good to a few float32 steps.

LLVM would call the C library once for each lane, which costs more than a whole filter step.
"""

import math

from evolver.confined.kernel.vm.jit import compiled, inlined
from evolver.confined.kernel.vm.lanes import (
    Lanes,
    absolute,
    exponent,
    if_less,
    multiply_add,
    nearest,
    power_of_two,
    splat,
    square_root,
)

# Taylor coefficients, highest power first.
_EXP_MINUS_ONE = tuple(1 / math.factorial(n) for n in range(7, 0, -1))
_SINE = tuple((-1) ** n / math.factorial(2 * n + 1) for n in range(6, -1, -1))
_ARCTANH = tuple(1 / (2 * n + 1) for n in range(4, -1, -1))
_ARCTAN = tuple((-1) ** n / (2 * n + 1) for n in range(8, -1, -1))

# Split in parts with few bits each, so that whole multiples of the first parts are exact.
_LN2 = (0.693359375, math.log(2) - 0.693359375)
_PI = (3.140625, 0.0009670257568359375, math.pi - 3.140625 - 0.0009670257568359375)
_SMALLEST_NORMAL = 2.0**-126


@inlined
def _at_most(x: Lanes, bound: Lanes) -> Lanes:
    """NaN stays NaN. With a bound that is a number, this is a third of the work of `minimum`."""
    return if_less(bound, x, bound, x)


@inlined
def _at_least(x: Lanes, bound: Lanes) -> Lanes:
    return if_less(x, bound, bound, x)


@inlined
def _polynomial(coefficients: tuple[float, ...], x: Lanes) -> Lanes:
    value = splat(coefficients[0])
    for index in range(1, len(coefficients)):
        value = multiply_add(value, x, splat(coefficients[index]))
    return value


@inlined
def _less_multiple(x: Lanes, times: Lanes, parts: tuple[float, ...]) -> Lanes:
    for part in parts:
        x = multiply_add(times, splat(-part), x)
    return x


@inlined
def _small_exp_minus_one(x: Lanes) -> Lanes:
    return x * _polynomial(_EXP_MINUS_ONE, x)


@compiled
def exp(x: Lanes) -> Lanes:
    x = _at_most(_at_least(x, splat(-110.0)), splat(90.0))
    doublings = nearest(x * splat(1 / math.log(2)))
    value = splat(1.0) + _small_exp_minus_one(_less_multiple(x, doublings, _LN2))
    # NaN must not reach the conversion to integers, and two factors reach 0 and infinity.
    doublings = if_less(doublings, splat(200.0), doublings, splat(200.0))
    half = nearest(doublings * splat(0.5))
    return value * power_of_two(half) * power_of_two(doublings - half)


@compiled
def tanh(x: Lanes) -> Lanes:
    twice = _at_most(x + x, splat(40.0))
    grown = if_less(
        absolute(twice), splat(0.34), _small_exp_minus_one(twice), exp(twice) - splat(1.0)
    )
    return grown / (grown + splat(2.0))


@compiled
def log(x: Lanes) -> Lanes:
    usable = if_less(splat(_SMALLEST_NORMAL), x, x, splat(_SMALLEST_NORMAL))
    doublings = _at_most(exponent(usable * splat(math.sqrt(2))), splat(126.0))
    mantissa = usable * power_of_two(splat(0.0) - doublings)
    ratio = (mantissa - splat(1.0)) / (mantissa + splat(1.0))
    value = (ratio + ratio) * _polynomial(_ARCTANH, ratio * ratio)
    value = multiply_add(doublings, splat(math.log(2)), value)
    value = if_less(x, splat(math.inf), value, x)
    not_positive = if_less(absolute(x), splat(1e-45), splat(-math.inf), splat(math.nan))
    return if_less(splat(0.0), x, value, not_positive)


@compiled
def shifted_sine(x: Lanes, half_turns: float) -> Lanes:
    """sin(x + half_turns * pi)"""
    crossings = nearest(multiply_add(x, splat(1 / math.pi), splat(half_turns)))
    rest = _less_multiple(x, crossings - splat(half_turns), _PI)
    # Huge arguments have no meaningful phase in float32, but the result must stay bounded.
    rest = _at_most(_at_least(rest, splat(-1.6)), splat(1.6)) + (x - x)
    value = rest * _polynomial(_SINE, rest * rest)
    half = crossings * splat(0.5)
    return if_less(absolute(half - nearest(half)), splat(0.25), value, splat(0.0) - value)


@compiled
def power(x: Lanes, to: Lanes) -> Lanes:
    """As numpy's: a negative number has only whole powers."""
    zero, half = splat(0.0), to * splat(0.5)
    size = if_less(zero, absolute(to), exp(to * log(absolute(x))), splat(1.0))
    signed = if_less(zero, absolute(half - nearest(half)), zero - size, size)
    of_negative = if_less(zero, absolute(to - nearest(to)), splat(math.nan), signed)
    return if_less(x, zero, of_negative, size)


@compiled
def arctan(x: Lanes) -> Lanes:
    one, size = splat(1.0), absolute(x)
    small = if_less(one, size, one / size, size)
    of_half_angle = small / (one + square_root(multiply_add(small, small, one)))
    angle = (of_half_angle + of_half_angle) * _polynomial(_ARCTAN, of_half_angle * of_half_angle)
    angle = if_less(one, size, splat(math.pi / 2) - angle, angle)
    return if_less(x, splat(0.0), splat(0.0) - angle, angle)


@compiled
def arcsin(x: Lanes) -> Lanes:
    return arctan(x / square_root((splat(1.0) - x) * (splat(1.0) + x)))


@inlined
def _if_signed(x: Lanes, then: Lanes, otherwise: Lanes) -> Lanes:
    """By the sign bit, which the reciprocal shows for a zero too."""
    return if_less(x + splat(1.0) / x, splat(0.0), then, otherwise)


@compiled
def arctan2(y: Lanes, x: Lanes) -> Lanes:
    angle = arctan(absolute(y) / _at_least(absolute(x), splat(_SMALLEST_NORMAL)))
    angle = _if_signed(x, splat(math.pi) - angle, angle)
    return _if_signed(y, splat(0.0) - angle, angle)


@inlined
def floor(x: Lanes) -> Lanes:
    whole = nearest(x)
    return if_less(x, whole, whole - splat(1.0), whole)


@inlined
def mod(x: Lanes, period: Lanes) -> Lanes:
    """As numpy's, it has the sign of the period, even where the quotient rounds up to a whole."""
    rest = multiply_add(splat(0.0) - floor(x / period), period, x)
    return if_less(rest * period, splat(0.0), rest + period, rest)

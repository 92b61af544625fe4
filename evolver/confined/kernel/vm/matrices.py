"""Copies, products and inverses of runs of registers."""

import math

from evolver.confined.kernel.vm.jit import inlined
from evolver.confined.kernel.vm.lanes import (
    Lanes,
    absolute,
    if_less,
    load,
    multiply_add,
    splat,
    store,
)
from evolver.confined.kernel.vm.layout import REGISTER_BYTES as R

# An inverse that loses this much to cancellation is rounding noise, which evolution would
# exploit and float64 would not repeat. It counts as singular.
_CANCELLATION = 1e-5


@inlined
def copy(to: int, source: int, count: int) -> None:
    for i in range(count):
        store(to + i * R, load(source + i * R))


@inlined
def matmul(to: int, a: int, b: int, n: int, m: int, k: int) -> None:
    for i in range(n):
        for j in range(m):
            value = load(a + i * k * R) * load(b + j * R)
            for p in range(1, k):
                value = multiply_add(load(a + (i * k + p) * R), load(b + (p * m + j) * R), value)
            store(to + (i * m + j) * R, value)


@inlined
def _singular(value: Lanes, scale: Lanes) -> Lanes:
    return if_less(scale * splat(_CANCELLATION), absolute(value), splat(0.0), splat(math.nan))


@inlined
def invert_by_determinant(to: int, a: int) -> Lanes:
    p, q, r, s = load(a), load(a + R), load(a + 2 * R), load(a + 3 * R)
    determinant = p * s - q * r
    factor = splat(1.0) / determinant
    opposite = splat(0.0) - factor
    store(to, s * factor)
    store(to + R, q * opposite)
    store(to + 2 * R, r * opposite)
    store(to + 3 * R, p * factor)
    return _singular(determinant, absolute(p * s) + absolute(q * r))


@inlined
def invert_by_elimination(to: int, a: int, work: int, n: int) -> Lanes:
    """Gauss-Jordan elimination, in which each lane picks its own pivots."""
    fault = splat(0.0)
    copy(work, a, n * n)
    for i in range(n * n):
        store(to + i * R, splat(1.0 if i % (n + 1) == 0 else 0.0))
    for p in range(n):
        scale = splat(0.0)
        for i in range(n):
            scale = scale + absolute(load(a + (i * n + p) * R))
        for i in range(p + 1, n):
            held = absolute(load(work + (p * n + p) * R))
            offered = absolute(load(work + (i * n + p) * R))
            for half in (work, to):
                for j in range(n):
                    upper, lower = half + (p * n + j) * R, half + (i * n + j) * R
                    x, y = load(upper), load(lower)
                    store(upper, if_less(held, offered, y, x))
                    store(lower, if_less(held, offered, x, y))
        pivot = load(work + (p * n + p) * R)
        fault = fault + _singular(pivot, scale)
        reciprocal = splat(1.0) / pivot
        for half in (work, to):
            for j in range(n):
                store(half + (p * n + j) * R, load(half + (p * n + j) * R) * reciprocal)
        for i in range(n):
            if i != p:
                factor = splat(0.0) - load(work + (i * n + p) * R)
                for half in (work, to):
                    for j in range(n):
                        at = half + (i * n + j) * R
                        store(at, multiply_add(factor, load(half + (p * n + j) * R), load(at)))
    return fault

"""Runs assembled instructions on one block of trajectories."""

import math

from evolver.scoring.kernel import functions
from evolver.scoring.kernel.jit import compiled, inlined
from evolver.scoring.kernel.lanes import (
    Lanes,
    absolute,
    if_less,
    load,
    maximum,
    minimum,
    multiply_add,
    splat,
    square_root,
    store,
)
from evolver.scoring.kernel.layout import REGISTER_BYTES as R
from evolver.scoring.kernel.layout import STEP, TO, A, B, C, K, M, N, Record, Step

# An inverse that loses this much to cancellation is rounding noise, which evolution would
# exploit and float64 would not repeat. It counts as singular.
_CANCELLATION = 1e-5


@inlined
def copy(to: int, source: int, count: int) -> None:
    for i in range(count):
        store(to + i * R, load(source + i * R))


@inlined
def _matmul(to: int, a: int, b: int, n: int, m: int, k: int) -> None:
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
def _invert_by_determinant(to: int, a: int) -> Lanes:
    p, q, r, s = load(a), load(a + R), load(a + 2 * R), load(a + 3 * R)
    determinant = p * s - q * r
    factor = splat(1.0) / determinant
    opposite = splat(0.0) - factor
    store(to, s * factor)
    store(to + R, q * opposite)
    store(to + 2 * R, r * opposite)
    store(to + 3 * R, p * factor)
    return _singular(determinant, absolute(p * s) + absolute(q * r))


@compiled
def _invert_by_elimination(to: int, a: int, work: int, n: int) -> Lanes:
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


@compiled
def _rare(step: int, to: int, a: int, b: int, c: int, n: int) -> None:
    """Element-wise steps whose cost hides a second dispatch."""
    for i in range(n):
        x = load(a + i * R)
        if step == Step.SELECT:
            value = if_less(splat(0.0), x, load(b + i * R), load(c + i * R))
        elif step == Step.LESS:
            value = if_less(x, load(b + i * R), splat(1.0), splat(0.0))
        elif step == Step.MINIMUM:
            value = minimum(x, load(b + i * R))
        elif step == Step.MAXIMUM:
            value = maximum(x, load(b + i * R))
        elif step == Step.DIVIDE:
            value = x / load(b + i * R)
        elif step == Step.NEGATIVE:
            value = x * splat(-1.0)
        elif step == Step.ABS:
            value = absolute(x)
        elif step == Step.SQRT:
            value = square_root(x)
        elif step == Step.TANH:
            value = functions.tanh(x)
        elif step == Step.EXP:
            value = functions.exp(x)
        elif step == Step.LOG:
            value = functions.log(x)
        else:
            value = functions.shifted_sine(x, 0.5 if step == Step.COS else 0.0)
        store(to + i * R, value)


@inlined
def execute(machine: Record, section: int) -> Lanes:
    """Run one section of the program. Gives each lane's error, or NaN where the lane failed."""
    error = splat(0.0)
    base = machine.registers
    for index in range(machine.code_length[section]):
        code = machine.code[section, index]
        step, n = code[STEP], code[N]
        to, a, b = base + code[TO] * R, base + code[A] * R, base + code[B] * R
        if step == Step.ADD:
            for i in range(n):
                store(to + i * R, load(a + i * R) + load(b + i * R))
        elif step == Step.SUBTRACT:
            for i in range(n):
                store(to + i * R, load(a + i * R) - load(b + i * R))
        elif step == Step.MULTIPLY:
            for i in range(n):
                store(to + i * R, load(a + i * R) * load(b + i * R))
        elif step == Step.MATMUL:
            m, k = code[M], code[K]
            # Loops this short cost more than their arithmetic unless they are unrolled.
            if n == 2 and k == 2 and m == 2:
                _matmul(to, a, b, 2, 2, 2)
            elif n == 2 and k == 2 and m == 1:
                _matmul(to, a, b, 2, 1, 2)
            elif k == 2:
                _matmul(to, a, b, n, m, 2)
            elif k == 3:
                _matmul(to, a, b, n, m, 3)
            elif k == 4:
                _matmul(to, a, b, n, m, 4)
            else:
                _matmul(to, a, b, n, m, k)
        elif step == Step.GATHER:
            # Here B and C are the strides of the source's rows and columns.
            for i in range(n):
                for j in range(code[M]):
                    store(to, load(a + (i * code[B] + j * code[C]) * R))
                    to += R
        elif step == Step.INVERT:
            if n == 2:
                error = error + _invert_by_determinant(to, a)
            else:
                error = error + _invert_by_elimination(to, a, b, n)
        elif step == Step.KEEP:
            for i in range(n):
                value = load(a + i * R)
                store(to + i * R, value)
                error = error + (value - value)
        elif step == Step.SQUARED_ERROR:
            for i in range(n):
                miss = load(a + i * R) - load(b + i * R)
                error = multiply_add(miss, miss, error)
        elif step == Step.ABSOLUTE_ERROR:
            for i in range(n):
                error = error + absolute(load(a + i * R) - load(b + i * R))
        elif step == Step.SUM:
            value = load(a)
            for i in range(1, n):
                value = value + load(a + i * R)
            store(to, value)
        elif step == Step.DIAGONAL:
            for i in range(n):
                for j in range(n):
                    store(to + (i * n + j) * R, load(a + i * R) if i == j else splat(0.0))
        else:
            _rare(step, to, a, b, base + code[C] * R, n)
    return error


@compiled
def run_section(machine: Record, section: int) -> Lanes:
    """`execute`, for callers that are not worth a copy of it."""
    return execute(machine, section)

"""Runs assembled instructions on one block of trajectories."""

import math

import numba

from evolver.confined.kernel.vm import functions, geometry, matrices
from evolver.confined.kernel.vm.jit import compiled, inlined
from evolver.confined.kernel.vm.lanes import (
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
from evolver.confined.kernel.vm.layout import REGISTER_BYTES as R
from evolver.confined.kernel.vm.layout import SIZES, Record, Size, Step

_ONE, _PAIR, _TRIPLE, _SQUARE = (Size[name].value for name in ("ONE", "PAIR", "TRIPLE", "SQUARE"))
_ADD, _SUBTRACT, _MULTIPLY = SIZES * Step.ADD, SIZES * Step.SUBTRACT, SIZES * Step.MULTIPLY
_MATMUL, _GATHER, _INVERT = SIZES * Step.MATMUL, SIZES * Step.GATHER, SIZES * Step.INVERT
_KEEP, _SQUARED_ERROR = SIZES * Step.KEEP, SIZES * Step.SQUARED_ERROR


@inlined
def _add(to: int, a: int, b: int, n: int) -> None:
    for i in range(n):
        store(to + i * R, load(a + i * R) + load(b + i * R))


@inlined
def _subtract(to: int, a: int, b: int, n: int) -> None:
    for i in range(n):
        store(to + i * R, load(a + i * R) - load(b + i * R))


@inlined
def _multiply(to: int, a: int, b: int, n: int) -> None:
    for i in range(n):
        store(to + i * R, load(a + i * R) * load(b + i * R))


@inlined
def _gather(to: int, a: int, down: int, across: int, n: int, m: int) -> None:
    for i in range(n):
        for j in range(m):
            store(to + (i * m + j) * R, load(a + i * down + j * across))


@inlined
def _keep(to: int, a: int, n: int) -> Lanes:
    """Copy, and give NaN where a value is not finite."""
    fault = splat(0.0)
    for i in range(n):
        value = load(a + i * R)
        store(to + i * R, value)
        fault = multiply_add(value, splat(0.0), fault)
    return fault


@inlined
def _squared_error(a: int, b: int, n: int) -> Lanes:
    error = splat(0.0)
    for i in range(n):
        miss = load(a + i * R) - load(b + i * R)
        error = multiply_add(miss, miss, error)
    return error


@inlined
def _huber_error(a: int, b: int, n: int, threshold: Lanes) -> Lanes:
    error = splat(0.0)
    for i in range(n):
        miss = absolute(load(a + i * R) - load(b + i * R))
        inner = minimum(miss, threshold)
        error = multiply_add(inner, miss - splat(0.5) * inner, error)
    return error


@inlined
def _fill(truth: int, estimate: int, n: int) -> None:
    for i in range(n):
        known = load(truth + i * R)
        store(truth + i * R, if_less(known, splat(math.inf), known, load(estimate + i * R)))


@inlined
def _function(step: int, to: int, a: int, b: int, c: int, n: int) -> None:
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
        elif step == Step.POWER:
            value = functions.power(x, load(b + i * R))
        elif step == Step.ARCSIN:
            value = functions.arcsin(x)
        elif step == Step.ARCTAN:
            value = functions.arctan(x)
        else:
            value = functions.shifted_sine(x, 0.5 if step == Step.COS else 0.0)
        store(to + i * R, value)


@compiled
def _any_size(base: int, code: Record) -> Lanes:
    step, n, m, k = code.step // SIZES, numba.int64(code.n), numba.int64(code.m), code.k
    to, a, b = base + code.to, base + code.a, base + code.b
    value = splat(0.0)
    if step == Step.ADD:
        _add(to, a, b, n * m)
    elif step == Step.SUBTRACT:
        _subtract(to, a, b, n * m)
    elif step == Step.MULTIPLY:
        _multiply(to, a, b, n * m)
    elif step == Step.MATMUL and k == 4:
        matrices.matmul(to, a, b, n, m, numba.int64(4))
    elif step == Step.MATMUL:
        matrices.matmul(to, a, b, n, m, numba.int64(k))
    elif step == Step.GATHER:
        _gather(to, a, code.b, code.c, n, m)
    elif step == Step.INVERT:
        return matrices.invert_by_elimination(to, a, b, n)
    elif step == Step.KEEP:
        return _keep(to, a, n * m)
    elif step == Step.SQUARED_ERROR:
        return _squared_error(a, b, n * m)
    elif step == Step.ABSOLUTE_ERROR:
        for i in range(n * m):
            value = value + absolute(load(a + i * R) - load(b + i * R))
        return value
    elif step == Step.HUBER_ERROR:
        return _huber_error(a, b, n * m, load(base + code.c))
    elif step == Step.FILL:
        _fill(to, a, n * m)
    elif step == Step.CROSS:
        geometry.cross(to, a, b)
    elif step == Step.NORM:
        store(to, geometry.norm(a, n * m))
    elif step == Step.UNIT:
        geometry.unit(to, a, n * m)
    elif step == Step.ROTATE:
        geometry.rotate(to, a, b)
    elif step == Step.SUM:
        for i in range(n * m):
            value = value + load(a + i * R)
        store(to, value)
    elif step == Step.DIAGONAL:
        for i in range(n):
            for j in range(n):
                store(to + (i * n + j) * R, load(a + i * R) if i == j else value)
    else:
        _function(step, to, a, b, base + code.c, n * m)
    return splat(0.0)


@inlined
def execute(machine: Record, section: int) -> Lanes:
    """Run one section of the program. Gives each lane's error, or NaN where the lane failed."""
    error = splat(0.0)
    base, program = machine.registers, machine.code[section]
    one, two, three, four = numba.int64(1), numba.int64(2), numba.int64(3), numba.int64(4)
    for index in range(machine.code_length[section]):
        code = program[index]
        step, to, a, b = code.step, base + code.to, base + code.a, base + code.b
        if step == _ADD + _ONE:
            _add(to, a, b, one)
        elif step == _ADD + _PAIR:
            _add(to, a, b, two)
        elif step == _ADD + _TRIPLE:
            _add(to, a, b, three)
        elif step == _ADD + _SQUARE:
            _add(to, a, b, four)
        elif step == _SUBTRACT + _ONE:
            _subtract(to, a, b, one)
        elif step == _SUBTRACT + _PAIR:
            _subtract(to, a, b, two)
        elif step == _SUBTRACT + _TRIPLE:
            _subtract(to, a, b, three)
        elif step == _SUBTRACT + _SQUARE:
            _subtract(to, a, b, four)
        elif step == _MULTIPLY + _ONE:
            _multiply(to, a, b, one)
        elif step == _MULTIPLY + _PAIR:
            _multiply(to, a, b, two)
        elif step == _MULTIPLY + _TRIPLE:
            _multiply(to, a, b, three)
        elif step == _MULTIPLY + _SQUARE:
            _multiply(to, a, b, four)
        elif step == _MATMUL + _PAIR:
            matrices.matmul(to, a, b, two, one, two)
        elif step == _MATMUL + _SQUARE:
            matrices.matmul(to, a, b, two, two, two)
        elif step == _GATHER + _PAIR:
            _gather(to, a, code.b, code.c, two, one)
        elif step == _GATHER + _SQUARE:
            _gather(to, a, code.b, code.c, two, two)
        elif step == _INVERT + _SQUARE:
            error = error + matrices.invert_by_determinant(to, a)
        elif step == _KEEP + _PAIR:
            error = error + _keep(to, a, two)
        elif step == _KEEP + _TRIPLE:
            error = error + _keep(to, a, three)
        elif step == _KEEP + _SQUARE:
            error = error + _keep(to, a, four)
        elif step == _SQUARED_ERROR + _PAIR:
            error = error + _squared_error(a, b, two)
        else:
            error = error + _any_size(base, code)
    return error


@compiled
def run_section(machine: Record, section: int) -> Lanes:
    """`execute`, for callers that are not worth a copy of it."""
    return execute(machine, section)

"""What each step does to the registers.

This is the one definition. The interpreter is compiled from it, and `native/recipes.py` runs it
on symbols to learn the vector operations of each step. The step is a constant in each compiled
copy, so only its own branch is left there. `coverage.py` sees that it has one.
"""

import math
from collections.abc import Callable

from evolver.confined.kernel.vm import functions, geometry, matrices, penalties
from evolver.confined.kernel.vm.jit import inlined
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
from evolver.confined.kernel.vm.layout import Step

Places = tuple[int, int, int, int]  # the addresses of the result and of three operands


@inlined
def _function(step: int, x: Lanes, y: Lanes, z: Lanes) -> Lanes:
    if step == Step.ADD:
        value = x + y
    elif step == Step.SUBTRACT:
        value = x - y
    elif step == Step.MULTIPLY:
        value = x * y
    elif step == Step.DIVIDE:
        value = x / y
    elif step == Step.MINIMUM:
        value = minimum(x, y)
    elif step == Step.MAXIMUM:
        value = maximum(x, y)
    elif step == Step.LESS:
        value = if_less(x, y, splat(1.0), splat(0.0))
    elif step == Step.SELECT:
        value = if_less(splat(0.0), x, y, z)
    elif step == Step.NEGATIVE:
        value = x * splat(-1.0)
    elif step == Step.ABS:
        value = absolute(x)
    elif step == Step.SQRT:
        value = square_root(x)
    elif step == Step.TANH:
        value = functions.tanh(x)
    elif step == Step.SIN:
        value = functions.shifted_sine(x, 0.0)
    elif step == Step.COS:
        value = functions.shifted_sine(x, 0.5)
    elif step == Step.EXP:
        value = functions.exp(x)
    elif step == Step.LOG:
        value = functions.log(x)
    elif step == Step.POWER:
        value = functions.power(x, y)
    elif step == Step.ARCSIN:
        value = functions.arcsin(x)
    elif step == Step.ARCTAN:
        value = functions.arctan(x)
    elif step == Step.ARCTAN2:
        value = functions.arctan2(x, y)
    elif step == Step.FLOOR:
        value = functions.floor(x)
    elif step == Step.MOD:
        value = functions.mod(x, y)
    elif step == Step.FILL:
        value = if_less(y, splat(math.inf), y, x)
    else:
        raise NotImplementedError
    return value


exec(penalties.source())
_add_penalty: Callable[[int, Lanes, Lanes, Lanes], Lanes] = globals()["_add_penalty"]


@inlined
def on_element(step: int, places: Places, error: Lanes) -> Lanes:
    """Do an element-wise step on one element. `error` is the step's so far, or NaN on failure."""
    to, a, b, c = places
    x = load(a)
    if step == Step.KEEP:
        store(to, x)
        return multiply_add(x, splat(0.0), error)
    if Step.FILL.value < step < Step.WEIGH.value:
        return _add_penalty(step, x - load(b), load(c), error)
    if step == Step.WEIGH:
        # A lane whose trajectory has ended has no weight, and its failures do not count.
        store(to, load(to) + if_less(splat(0.0), x, error * x, splat(0.0)))
    else:
        store(to, _function(step, x, load(b), load(c)))
    return error


@inlined
def on_arrays(step: int, places: Places, extent: tuple[int, int, int], error: Lanes) -> Lanes:
    """Do any other step. For GATHER, the last two places are strides."""
    (to, a, b, c), (n, m, k) = places, extent
    if step == Step.MATMUL:
        matrices.matmul(to, a, b, n, m, k)
    elif step == Step.GATHER:
        for i in range(n):
            for j in range(m):
                store(to + (i * m + j) * R, load(a + i * b + j * c))
    elif step == Step.INVERT and n == 2:
        return error + matrices.invert_by_determinant(to, a)
    elif step == Step.INVERT:
        return error + matrices.invert_by_elimination(to, a, b, n)
    elif step == Step.SUM:
        value = load(a)
        for i in range(1, n * m):
            value = value + load(a + i * R)
        store(to, value)
    elif step == Step.DIAGONAL:
        for i in range(n):
            for j in range(n):
                store(to + (i * n + j) * R, load(a + i * R) if i == j else splat(0.0))
    elif step == Step.CROSS:
        geometry.cross(to, a, b)
    elif step == Step.NORM:
        store(to, geometry.norm(a, n))
    elif step == Step.UNIT:
        geometry.unit(to, a, n)
    elif step == Step.ROTATE:
        geometry.rotate(to, a, b)
    else:
        raise NotImplementedError
    return error

"""Products, lengths and rotations of vectors, on lanes."""

from evolver.confined.kernel.vm.functions import shifted_sine
from evolver.confined.kernel.vm.jit import compiled, inlined
from evolver.confined.kernel.vm.lanes import (
    Lanes,
    load,
    maximum,
    multiply_add,
    splat,
    square_root,
    store,
)
from evolver.confined.kernel.vm.layout import REGISTER_BYTES as R

Vector = tuple[Lanes, Lanes, Lanes]

_SHORTEST = 1e-18  # Its square is still a float32.


@inlined
def _load(a: int) -> Vector:
    return load(a), load(a + R), load(a + 2 * R)


@inlined
def _cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inlined
def norm(a: int, n: int) -> Lanes:
    square = splat(0.0)
    for i in range(n):
        square = multiply_add(load(a + i * R), load(a + i * R), square)
    # An overflow becomes NaN, or a vector divided by its length would pass for zero.
    return multiply_add(square, splat(0.0), square_root(square))


@inlined
def unit(to: int, a: int, n: int) -> None:
    factor = splat(1.0) / maximum(norm(a, n), splat(_SHORTEST))
    for i in range(n):
        store(to + i * R, load(a + i * R) * factor)


@inlined
def cross(to: int, a: int, b: int) -> None:
    x, y, z = _cross(_load(a), _load(b))
    store(to, x)
    store(to + R, y)
    store(to + 2 * R, z)


@compiled
def rotate(to: int, a: int, by: int) -> None:
    """By way of the half angle, whose sine keeps its digits where 1 - cos would lose them."""
    angle = maximum(norm(by, 3), splat(_SHORTEST))
    half = angle * splat(0.5)
    sine = shifted_sine(half, 0.0) / angle
    first, second = splat(2.0) * sine * shifted_sine(half, 0.5), splat(2.0) * sine * sine
    once = _cross(_load(by), _load(a))
    twice = _cross(_load(by), once)
    store(to, load(a) + (first * once[0] + second * twice[0]))
    store(to + R, load(a + R) + (first * once[1] + second * twice[1]))
    store(to + 2 * R, load(a + 2 * R) + (first * once[2] + second * twice[2]))

"""Writes a product of powers in few operations of a graph."""

import math
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass
from functools import reduce


@dataclass(frozen=True)
class PowerWriter:
    """`apply(op, *wires, numbers=())` and `constant` each add a node, and give its wire.

    Without `math.power` in `operations`, a power is multiplied out. One that cannot be, or that is
    above `most_factors`, goes through a logarithm. `order` arranges a product's factors.
    """

    apply: Callable[..., int]
    constant: Callable[[float], int]
    operations: Collection[str]
    most_factors: float = math.inf
    order: Callable[[list[int]], list[int]] = list

    def fraction(self, multiple: float, powers: Iterable[tuple[int, float]]) -> tuple[float, int]:
        """A multiple of some wires' powers, as a multiple of one wire.

        Wires with the same power, or its negative, are raised together, as in (v / c)**2.
        """
        groups: dict[float, tuple[list[int], list[int]]] = defaultdict(lambda: ([], []))
        for wire, power in powers:
            groups[abs(power)][power < 0].append(wire)
        above, below = groups.pop(1, ([], []))
        for power, (upper, lower) in groups.items():
            if upper:
                above.append(self.raised(self.quotient(upper, lower), power))
            else:
                below.append(self.raised(self.quotient(lower, []), power))
        if above:
            return multiple, self.quotient(above, below)
        return 1.0, self.quotient([self.constant(multiple)], below)

    def quotient(self, above: list[int], below: list[int]) -> int:
        top = reduce(lambda a, b: self.apply("multiply", a, b), self.order(above))
        return self.apply("divide", top, self.quotient(below, [])) if below else top

    def raised(self, wire: int, power: float) -> int:
        apply, has_power = self.apply, "math.power" in self.operations
        if power == 1:
            return wire
        if power == 0.5 and ("sqrt" in self.operations or not has_power):
            return apply("sqrt", wire)
        if has_power and power != 2:
            return apply("math.power", wire, numbers=(power,))
        if power > self.most_factors or 2 * power % 1:
            return apply("exp", apply("scale", apply("log", wire), numbers=(power,)))
        if rest := power % 1 or power % 2:
            return apply("multiply", self.raised(wire, power - rest), self.raised(wire, rest))
        half = self.raised(wire, power / 2)
        return apply("multiply", half, half)

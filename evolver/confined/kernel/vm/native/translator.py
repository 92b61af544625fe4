"""Sets a translator up for one processor and one task's sizes."""

import mmap
from collections.abc import Collection, Iterator
from itertools import product
from typing import Self

import numpy as np

from evolver.confined.kernel.vm.layout import LANES, LAST_ELEMENTWISE, REGISTER_BYTES, Step
from evolver.confined.kernel.vm.native import recipes, tables, x86
from evolver.confined.kernel.vm.native.tables import Operation

_ALWAYS_UP_TO = 4


def _extents(dimensions: Collection[int]) -> Iterator[tuple[Step, int, int, int]]:
    """The steps and sizes that a task's graphs are likely to have. Others are only interpreted."""
    small = range(1, min(max(dimensions, default=1), _ALWAYS_UP_TO) + 1)
    sizes = sorted({*small, *(size for size in dimensions if size > 0)})
    yield from ((step, 1, 1, 1) for step in Step if step <= LAST_ELEMENTWISE)
    yield from ((step, 3, 1, 1) for step in (Step.CROSS, Step.ROTATE))
    for n in sizes:
        yield from ((Step.NORM, n, 1, 1), (Step.UNIT, n, 1, 1), (Step.DIAGONAL, n, n, 1))
        yield from ((Step.SUM, n, m, 1) for m in sizes)
    products = [(Step.MATMUL, n, m, k) for n, m, k in product(sizes, repeat=3)]
    inverses = [(Step.INVERT, n, n, n) for n in sizes]
    yield from sorted(products + inverses, key=lambda one: one[1] * one[2] * one[3])


class Translator:
    """Owns the memory that its record points at."""

    @classmethod
    def open(cls, target: x86.Target, dimensions: Collection[int]) -> Self | None:
        """None where the system lets no process run code that it writes, as SELinux may not."""
        access = mmap.PROT_READ | mmap.PROT_WRITE | mmap.PROT_EXEC
        try:
            code = mmap.mmap(-1, tables.CODE_BYTES + tables.MOST_BYTES, mmap.MAP_PRIVATE, access)
        except OSError:
            return None
        return cls(target, dimensions, code)

    def __init__(self, target: x86.Target, dimensions: Collection[int], code: mmap.mmap) -> None:
        self._code, self._memory = code, np.zeros(1, tables.TRANSLATOR)
        self.address = self._memory.ctypes.data
        self.record = record = self._memory[0]
        for name in ("halves", "operands_at", "register_count", "most_pinned", "mask_register"):
            record[name] = getattr(target, name)
        for operation, half in product(Operation, range(target.halves)):
            record["encoding"][operation, half] = x86.encoding(target, operation, half)
        record["code"] = record["position"] = np.frombuffer(code, np.uint8).ctypes.data
        record["values"]["same_as"] = np.arange(tables.MAX_VALUES)
        record["values"]["next_use"], record["values"]["register"] = tables.NEVER, tables.IN_MEMORY
        self._learn_recipes(dimensions)
        self._own_values = mmap.mmap(-1, tables.OWN_VALUES * REGISTER_BYTES, mmap.MAP_PRIVATE)
        own, bits = np.frombuffer(self._own_values, np.uint32), recipes.constants()
        own.reshape(-1, LANES)[tables.ZERO :][: len(bits)] = np.array(bits)[:, np.newaxis]
        record["own_values"] = own.ctypes.data

    def _learn_recipes(self, dimensions: Collection[int]) -> None:
        lines: recipes.Recipe = []
        for extent in _extents(dimensions):
            recipe = recipes.recipe(*extent) or []
            if len(lines) + len(recipe) > tables.MAX_RECIPE_OPERATIONS:
                break
            self.record["recipe"][extent] = len(lines), len(lines) + len(recipe)
            lines += recipe
        table = self.record["recipe_operations"][: len(lines)]
        table["operation"] = [line[0] for line in lines]
        symbols = np.array([part for line in lines for symbol in line[1:] for part in symbol])
        table["origin"], table["offset"] = symbols.reshape(-1, 4, 2).transpose(2, 0, 1)

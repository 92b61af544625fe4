"""A list of scalar instructions, and the registers that they use."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from evolver.confined.float64.interpreter import INSTRUCTION_FIELDS, OPCODES

MAX_REGISTERS = 50_000
ZERO, ONE, FLAG = range(3)  # The flag stays zero until a check fails.


class Unsupported(Exception):
    """The graph is too large, or has an operation or a shape that cannot run here."""


class Tape:
    def __init__(self, registers: int) -> None:
        self._registers = registers
        self.start_values = [0.0, 1.0, 0.0]  # of each register
        self._code: list[int] = []

    def reserve(self, values: Iterable[float]) -> list[int]:
        """New registers that start with these values."""
        first = len(self.start_values)
        self.start_values += values
        return list(range(first, len(self.start_values)))

    def compute(self, op: str, a: int, b: int = ZERO, c: int = ZERO) -> int:
        """A new register for the instruction's result."""
        target = len(self.start_values)
        if target > self._registers:
            raise Unsupported(f"a step needs more than {self._registers:,} numbers")
        self.start_values.append(0.0)
        self._code += OPCODES[op], target, a, b, c
        return target

    def write(self, op: str, target: int, a: int, b: int = ZERO) -> None:
        self._code += OPCODES[op], target, a, b, ZERO

    def require_finite(self, registers: Iterable[int]) -> None:
        for register in registers:
            self.write("check", FLAG, register, FLAG)

    def code(self) -> NDArray[np.int64]:
        return np.array(self._code, dtype=np.int64).reshape(-1, INSTRUCTION_FIELDS)

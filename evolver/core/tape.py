"""A list of scalar instructions, and the registers that they use."""

from collections.abc import Iterable

MAX_REGISTERS = 50_000
ZERO, ONE, FLAG = range(3)  # The flag stays zero until a check fails.

Instruction = tuple[str, int, int, int, int]  # its name, a target and three operands


class Unsupported(Exception):
    """The graph is too large, or has an operation or a shape that cannot run here."""


class Tape:
    def __init__(self, registers: int = MAX_REGISTERS) -> None:
        self._registers = registers
        self.start_values = [0.0, 1.0, 0.0]  # of each register
        self.instructions: list[Instruction] = []

    def reserve(self, values: Iterable[float]) -> list[int]:
        """New registers that start with these values."""
        first = len(self.start_values)
        self.start_values += values
        return list(range(first, len(self.start_values)))

    def numbers(self, values: Iterable[float]) -> list[int]:
        """Registers for a graph's own numbers. A fit may change their start values."""
        return self.reserve(values)

    def compute(self, op: str, a: int, b: int = ZERO, c: int = ZERO) -> int:
        """A register with the instruction's result."""
        target = len(self.start_values)
        if target > self._registers:
            raise Unsupported(f"a step needs more than {self._registers:,} numbers")
        self.start_values.append(0.0)
        self.instructions.append((op, target, a, b, c))
        return target

    def write(self, op: str, target: int, a: int, b: int = ZERO) -> None:
        self.instructions.append((op, target, a, b, ZERO))

    def require_finite(self, registers: Iterable[int]) -> None:
        for register in registers:
            self.write("check", FLAG, register, FLAG)


class SparseTape(Tape):
    """Takes a graph's numbers as fixed, and leaves out all that repeats or meets a zero.

    Most of a Jacobian, and of a product with one, is gone that way. It checks nothing.
    """

    def __init__(self, registers: int = MAX_REGISTERS) -> None:
        super().__init__(registers)
        self.known = {ZERO: 0.0, ONE: 1.0}
        self._numbers = {0.0: ZERO, 1.0: ONE}
        self._results: dict[tuple[str, int, int, int], int] = {}

    def numbers(self, values: Iterable[float]) -> list[int]:
        return [self._number(value) for value in values]

    def require_finite(self, registers: Iterable[int]) -> None:
        pass

    def compute(self, op: str, a: int, b: int = ZERO, c: int = ZERO) -> int:
        if op in ("add", "multiply", "accumulate") and b < a:
            a, b = b, a  # Zero and one are the first registers.
        if (shortcut := self._shortcut(op, a, b, c)) is not None:
            return shortcut
        if (key := (op, a, b, c)) not in self._results:
            self._results[key] = super().compute(*key)
        return self._results[key]

    def _number(self, value: float) -> int:
        if value not in self._numbers:
            (register,) = self.reserve([value])
            self._numbers[value], self.known[register] = register, value
        return self._numbers[value]

    def _shortcut(self, op: str, a: int, b: int, c: int) -> int | None:
        known = self.known
        match op:
            case "accumulate" if a == ZERO:
                return c
            case "accumulate" if a == ONE or c == ZERO:
                return self.compute("add", self.compute("multiply", a, b), c)
            case "multiply" if a in (ZERO, ONE):
                return b if a == ONE else ZERO
            case "add" if a == ZERO:
                return b
            case "subtract" if b in (ZERO, a):
                return a if b == ZERO else ZERO
            case "subtract" if a == ZERO:
                return self.compute("negative", b)
            case "divide" if a == ZERO or b == ONE:
                return a
            case "select" if a in known or b == c:
                return b if known.get(a, 1) > 0 else c
            case "negative" if a in known:
                return self._number(-known[a])
            case "add" | "subtract" | "multiply" if a in known and b in known:
                x, y = known[a], known[b]
                return self._number({"add": x + y, "subtract": x - y, "multiply": x * y}[op])
        return None

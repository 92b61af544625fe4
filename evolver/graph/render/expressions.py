"""The Python text of a term, with only the parentheses that its order of operations needs."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum

from evolver.core.operations import OPERATIONS, Shape
from evolver.graph.render.numerals import python_numeral
from evolver.graph.render.terms import NUMBER, PI, POWER, VARIABLE, ZERO, Term, signed


class Binding(IntEnum):
    """Python's precedence levels, loosest first."""

    COMPARISON = 0
    SUM = 1
    PRODUCT = 2
    SIGN = 3
    POWER = 4
    ATOM = 5


@dataclass(frozen=True)
class Expression:
    text: str
    binding: Binding = Binding.ATOM
    # True and False rather than 1.0 and 0.0.
    boolean: bool = False

    def at_least(self, binding: int) -> str:
        return self.text if self.binding >= binding else f"({self.text})"


# Their result is a float even if one argument is an integer.
_MIXING = {"add", "multiply", "minimum", "maximum", "less", POWER}


class Arithmetic:
    """Python's operators. A subclass says how a library writes all the rest."""

    def __init__(self, names: Mapping[int, str]) -> None:
        self._names = names

    def express(self, term: Term) -> Expression:
        match term.op:
            case op if op == VARIABLE:
                return Expression(self._names[int(term.value)])
            case "add":
                return Expression(" ".join(self.summands(term)), Binding.SUM)
            case "negative":
                (a,) = self._operands(term)
                return Expression(f"-{a.at_least(Binding.PRODUCT)}", min(Binding.SIGN, _level(a)))
            case "multiply":
                return self._product(term)
            case "divide":
                a, b = self._operands(term)
                text = f"{a.at_least(Binding.PRODUCT)} / {b.at_least(Binding.SIGN)}"
                return Expression(text, Binding.PRODUCT)
            case op if op == POWER:
                sides = (one.at_least(Binding.ATOM) for one in self._operands(term))
                return Expression("**".join(sides), Binding.POWER)
            case "less":
                a, b = self._operands(term)
                return Expression(f"{a.text} < {b.text}", Binding.COMPARISON)
            case "transpose":
                return Expression(f"{self.express(term.args[0]).at_least(Binding.ATOM)}.T")
        return self._other(term)

    def summands(self, term: Term) -> list[str]:
        """The terms of a sum, each after the first with its sign."""
        if term.op != "add":
            return [self.express(term).text]
        texts = [self._operand(term.args[0], term).text]
        for minus, size in map(signed, term.args[1:]):
            texts.append(
                f"{'-' if minus else '+'} {self._operand(size, term).at_least(Binding.PRODUCT)}"
            )
        return texts

    def _product(self, term: Term) -> Expression:
        texts = []
        for place, (factor, one) in enumerate(zip(term.args, self._operands(term), strict=True)):
            # Scalars may as well multiply the first factor of a matrix product.
            is_open = factor.op == "matmul" and place == len(term.args) - 1
            is_open &= not any(earlier.shape for earlier in term.args[:place])
            texts.append(one.at_least(Binding.PRODUCT if is_open else Binding.SIGN))
        return Expression(" * ".join(texts), Binding.PRODUCT)

    def _operands(self, term: Term) -> list[Expression]:
        return [self._operand(arg, term) for arg in term.args]

    def _operand(self, arg: Term, parent: Term) -> Expression:
        """A whole number needs no decimal point where it meets a float."""
        minus, size = signed(arg)
        if size.op == NUMBER and self._takes_integers(parent):
            text = python_numeral(size.value, as_float=False)
            return Expression(f"-{text}", Binding.SIGN) if minus else Expression(text)
        return self.express(arg)

    def _takes_integers(self, parent: Term) -> bool:
        return parent.op in _MIXING and any(signed(arg)[1].op != NUMBER for arg in parent.args)

    def _other(self, term: Term) -> Expression:
        raise NotImplementedError


def _level(operand: Expression) -> Binding:
    """That of an operand after a minus, which has put a sum in parentheses."""
    return operand.binding if operand.binding >= Binding.PRODUCT else Binding.ATOM


class Numpy(Arithmetic):
    """`truths` are the variables that hold True and False."""

    def __init__(self, names: Mapping[int, str], truths: Collection[int]) -> None:
        super().__init__(names)
        self._truths = truths

    def express(self, term: Term) -> Expression:
        base = term.args[0] if term.op == POWER else None
        # A plain negative float to a fractional power is complex, where numpy gives NaN.
        if base and not (base.inputs or base.shape) and base.op not in (NUMBER, PI):
            return self._other(term)
        return super().express(term)

    def _takes_integers(self, parent: Term) -> bool:
        return parent.op in ("divide", "sqrt") or super()._takes_integers(parent)

    def _other(self, term: Term) -> Expression:
        if term.op == NUMBER:
            return Expression(python_numeral(term.value, as_float=True))
        args = self._operands(term)
        texts = [arg.text for arg in args]
        match term.op:
            case op if op == PI:
                return Expression("np.pi")
            case "constant" if all(arg == ZERO for arg in term.args):
                return Expression(f"np.zeros({term.shape if term.shape[1:] else term.shape[0]})")
            case "constant":
                return Expression(f"np.array({nested_list(texts, term.shape)})")
            case "identity":
                return Expression(f"np.eye({f'len({texts[0]})' if args else term.shape[0]})")
            case "matmul":
                factors = (arg.at_least(Binding.SIGN) for arg in args)
                return Expression(" @ ".join(factors), Binding.PRODUCT)
            case "math.mod":
                return remainder(*args)
            case "index":
                return Expression(f"{args[0].at_least(Binding.ATOM)}[{term.value}]")
            case "concatenate":
                return Expression(f"np.hstack(({', '.join(texts)}))")
            case "select" if not self._is_truth(term.args[0]):
                texts[0] += " > 0"
        return Expression(f"{function_of(term.op)}({', '.join(texts)})")

    def _is_truth(self, term: Term) -> bool:
        return term.op == "less" or (term.op == VARIABLE and term.value in self._truths)


def remainder(a: Expression, b: Expression) -> Expression:
    """It counts as loose, since no sign or factor may move across it as across a product."""
    return Expression(f"{a.at_least(Binding.PRODUCT)} % {b.at_least(Binding.SIGN)}", Binding.SUM)


def function_of(op: str) -> str:
    """What is called for an operation that has no sign, or for a helper."""
    return OPERATIONS[op].python if op in OPERATIONS else op


def nested_list(items: Sequence[str], shape: Shape) -> str:
    for length in reversed(shape):
        starts = range(0, len(items), length)
        items = [f"[{', '.join(items[start : start + length])}]" for start in starts]
    return items[0]

"""A formula as nested sums of products of powers, the form in which the search grows one."""

from collections.abc import Iterator
from typing import NamedTuple

from evolver.core.operations import OPERATIONS

SUM = ""  # in place of a function: the factor is the sum itself
ODD = tuple(op for op, one in OPERATIONS.items() if one.odd)


class Term(NamedTuple):
    """The coefficient, times each input to its exponent, times the factors. A formula is a term."""

    coefficient: float
    exponents: tuple[float, ...]
    factors: tuple["Factor", ...] = ()

    @property
    def is_constant(self) -> bool:
        return not (self.factors or any(self.exponents))

    def times(self, number: float) -> "Term":
        return Term(self.coefficient * number, self.exponents, self.factors)

    def walk(self) -> Iterator["Term"]:
        """This term and all those inside it."""
        yield self
        for factor in self.factors:
            for term in factor.terms:
                yield from term.walk()


class Factor(NamedTuple):
    """A function of the sum of some terms, raised to a power. `function` names an operation."""

    function: str
    terms: tuple[Term, ...]
    power: float = 1.0

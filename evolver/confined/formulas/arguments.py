"""What the library's functions are applied to: products of powers of a few inputs, and sums."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from evolver.confined.formulas import algebra
from evolver.confined.formulas.model import Model
from evolver.confined.formulas.rows import Rows
from evolver.confined.formulas.settling import pinned
from evolver.confined.formulas.terms import SUM, Term
from evolver.core.problem import Array

_DRAWS, _MOST_FACTORS = 3000, 6
_EXPONENTS, _CHANCES = (1, -1, 2, -2, 0.5, 3), (0.41, 0.41, 0.08, 0.06, 0.02, 0.02)
_CENTRES = (0.2, 0.4, 0.6, 0.8)  # quantiles of an input
_MOST_PAIRS, _MOST_TWOS = 100, 900
_MOST_LEARNED = 16

Sum = tuple[Term, ...]


class Arguments(NamedTuple):
    """The simplest first. `values` has a row for each."""

    terms: list[Sum]
    values: Array
    costs: Array


def drawn_arguments(rows: Rows, rng: np.random.Generator) -> Arguments:
    """With few inputs, these are all the simple ones that there are."""
    inputs = len(rows.inputs)
    counts = np.minimum(rng.geometric(0.3, _DRAWS), _MOST_FACTORS)
    is_used = rng.random((_DRAWS, inputs)).argsort(axis=1) < counts[:, np.newaxis]
    drawn = rng.choice(_EXPONENTS, (_DRAWS, inputs), p=_CHANCES) * is_used
    # Dividing by an input that comes near zero is seldom right.
    drawn = np.where(rows.positive | (rng.random((_DRAWS, 1)) < 0.2), drawn, np.abs(drawn))
    if "sqrt" not in rows.operations:
        drawn = np.ceil(drawn)
    squared = 2 * drawn[np.abs(drawn).max(axis=1) == 1][: _DRAWS // 4]
    units = np.eye(inputs)
    twos = rng.permutation(units[np.transpose(np.triu_indices(inputs))].sum(axis=1))[:_MOST_TWOS]
    distinct = dict.fromkeys(map(tuple, np.vstack([units, twos, drawn, squared]).tolist()))
    exponents = np.array(list(distinct))
    sizes = np.abs(exponents)
    costs = np.count_nonzero(sizes, axis=1) + 0.2 * (exponents <= 0).all(axis=1)
    is_square = (sizes % 2 == 0).all(axis=1)
    costs += np.where(is_square, 0.6, 0.9 * ((sizes != 0) & (sizes != 1)).sum(axis=1))
    products = Arguments([(Term(1.0, one),) for one in distinct], _values(exponents, rows), costs)
    sums, sum_values, sum_costs = zip(*_pairs(products, inputs, rng), strict=True)
    costs = np.append(costs, sum_costs)
    everything = Arguments(
        [*products.terms, *sums], np.vstack([products.values, *sum_values]), costs
    )
    rows.work.spent += 8000 + everything.values.size / 40
    return _usable(everything, np.argsort(costs + rng.random(len(costs))).tolist())


def arguments_of(formula: Term, rows: Rows) -> Arguments:
    """The formula's own sums, and the ratios of their terms.

    A formula often uses a value twice, and a wrong function often has the right argument.
    """
    model = pinned(Model(formula, rows))
    parts = model.parts()
    sums = [tuple(parts[place.members]) for place in model.places]
    ratios = model.exponents[1:][np.abs(model.exponents[1:]).max(axis=1) > 0.1]
    ratios /= np.abs(ratios).max(axis=1, keepdims=True)
    options = np.rint(np.vstack([ratios, -ratios, 2 * ratios, -2 * ratios])).tolist()
    distinct = list(dict.fromkeys(map(tuple, options)))[:_MOST_LEARNED]
    values = [*model.values.sums, *_values(np.reshape(distinct, (-1, len(rows.inputs))), rows)]
    terms = [*sums, *((Term(1.0, one),) for one in distinct)]
    found = Arguments(terms, np.reshape(values, (-1, len(rows))), np.add([*map(len, terms)], 1.5))
    return _usable(found, range(len(terms)))


def _values(exponents: Array, rows: Rows) -> Array:
    logs = rows.logs + rows.centres[:, np.newaxis]
    return np.asarray(np.exp(exponents @ logs) * rows.powers(exponents))


def _usable(arguments: Arguments, order: Sequence[int]) -> Arguments:
    spreads = np.ptp(arguments.values, axis=1)
    is_usable = (spreads > 0) & np.isfinite(spreads)
    kept = [place for place in order if is_usable[place]]
    terms = [arguments.terms[place] for place in kept]
    return Arguments(terms, arguments.values[kept], arguments.costs[kept])


def _pairs(
    products: Arguments, inputs: int, rng: np.random.Generator
) -> Iterator[tuple[Sum, Array, float]]:
    """Inputs less a constant, the sums and differences of two, and a few of two products.

    The simplest differences come squared as well.
    """
    terms, values, costs = products
    for place in range(inputs):
        for centre in np.sort(values[place])[np.multiply(_CENTRES, len(values[place])).astype(int)]:
            shifted = *terms[place], algebra.constant(-float(centre), inputs)
            yield shifted, values[place] - centre, 3.0
            yield (algebra.applied(SUM, shifted, 2),), np.square(values[place] - centre), 3.5
    plain = [(a, b, sign) for sign in (-1, 1) for a in range(inputs) for b in range(a)]
    chosen = [plain[place] for place in rng.permutation(len(plain))[:_MOST_PAIRS]]
    others = rng.choice(np.flatnonzero(costs < 3), (_MOST_PAIRS, 2)).tolist()
    chosen += [(a, b, (-1) ** turn) for turn, (a, b) in enumerate(others) if a != b]
    for a, b, sign in dict.fromkeys(chosen):
        cost = costs[a] + costs[b] + 0.3 * sign
        yield (*terms[a], terms[b][0].times(sign)), values[a] + sign * values[b], cost
        if sign < 0 and max(a, b) < inputs:
            square = algebra.applied(SUM, [*terms[a], terms[b][0].times(-1)], 2)
            yield (square,), np.square(values[a] - values[b]), cost + 1

"""Formulas that least squares give at once, in the values or in their logarithms."""

import math
from itertools import combinations_with_replacement

import numpy as np

from evolver.confined.formulas import algebra
from evolver.confined.formulas.model import Model
from evolver.confined.formulas.rows import Rows
from evolver.confined.formulas.terms import SUM, Term
from evolver.core.problem import Array

_MOST_TERMS, _HIGHEST_DEGREE, _ROWS_A_TERM = 36, 8, 3
_NEGLIGIBLE = 1e-9
_LARGEST_LOG = 400  # beyond which a factor is zero in that row


def mean(rows: Rows) -> Term:
    return algebra.constant(rows.mean or float(rows.target.std()), len(rows.inputs))


def power_law(rows: Rows) -> Term:
    one = algebra.constant(1.0, len(rows.inputs))
    return matched(one, rows.target, rows.weights * np.abs(rows.target), rows)


def highest_degree(rows: Rows) -> int:
    most = min(_MOST_TERMS, len(rows) // _ROWS_A_TERM)
    degrees = range(1, _HIGHEST_DEGREE + 1)
    return sum(math.comb(len(rows.inputs) + degree, degree) <= most for degree in degrees)


def polynomial(rows: Rows, degree: int) -> Term | None:
    """Above the first degree, None unless some of the terms prove to be needless."""
    inputs = len(rows.inputs)
    choices = combinations_with_replacement(range(inputs + 1), degree)
    exponents = np.array([np.bincount(one, minlength=inputs + 1)[:-1] for one in choices], float)
    columns = np.prod(rows.inputs ** exponents[:, :, np.newaxis], axis=1) * rows.weights
    sizes = np.linalg.norm(columns, axis=1) + 1e-300
    wanted = rows.target * rows.weights
    rows.work.spent += columns.size / 8
    if not np.isfinite(sizes).all():
        return None
    shares = np.linalg.lstsq(columns.T / sizes, wanted)[0]
    kept = np.abs(shares) > _NEGLIGIBLE * np.linalg.norm(wanted)
    if degree > 1 and kept.sum() > _MOST_TERMS // 3:
        return None
    terms = map(Term, (shares / sizes)[kept].tolist(), map(tuple, exponents[kept].tolist()))
    return algebra.applied(SUM, list(terms)) if kept.any() else None


def matched(term: Term, wanted: Array, weights: Array, rows: Rows) -> Term:
    """The term with the coefficient, exponents and powers that fit `wanted` best in logarithms."""
    model, count = Model(term, rows), len(term.factors)
    rows.work.spent += 250
    bases, first = model.values.bases[:count], 1 + len(rows.logs)
    columns = np.vstack([np.ones(len(rows)), rows.logs, *(np.log(np.abs(one)) for one in bases)])
    gap = np.log(np.abs(wanted / model.values.terms[0]))
    usable = np.isfinite(gap) & (np.abs(columns).max(axis=0) < _LARGEST_LOG)
    columns, gap = (columns * weights)[:, usable], (gap * weights)[usable]
    moves = np.linalg.lstsq(columns.T, gap, rcond=1e-7)[0]
    powers = model.numbers[model.first_power : model.first_power + count]
    if len(whole := np.flatnonzero([base.min() <= 0 for base in bases])):
        rounded = np.rint(powers[whole] + moves[first + whole])
        rounded[-1] = rounded[-1] or 1.0
        gap -= (rounded - powers[whole]) @ columns[first + whole]
        columns[first + whole], powers[whole] = 0, rounded
        moves = np.linalg.lstsq(columns.T, gap, rcond=1e-7)[0]
        moves[first + whole] = 0
    model.numbers[0] *= math.exp(moves[0])
    model.exponents[0] += moves[1:first] * rows.positive
    powers += moves[first:]
    agreement = np.sign(model.evaluate(model.numbers).terms[0] * wanted) @ weights
    return model.formula().times(-1.0 if agreement < 0 else 1.0)

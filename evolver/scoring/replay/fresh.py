"""Compares a program's losses on a split with those on trajectories from secret seeds.

For a program that does not know the split, the two are samples of one distribution.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from evolver.core.problem import Array

# Significance levels for an order of losses: to try more fresh data, and to refuse the program.
SUSPECT_LEVEL, REFUSAL_LEVEL = 1e-3, 1e-11
SMALLEST_GAIN = 1e-3
# Fitting k numbers to n steps opens a gap of about 2k/n between the fitted data and fresh data.
OVERFITTING, MOST_OVERFITTING = 3, 0.5
# A mean over this many steps does not come near zero by luck.
MANY_STEPS = 16


@dataclass(frozen=True)
class Samples:
    """One program's loss on each trajectory. See `Trial` for infinity and NaN."""

    known: Array
    fresh: Array


def overfitting_allowance(numbers: float, steps: int) -> float:
    """The share of its loss that a program may gain from having been fitted to the split."""
    return min(max(OVERFITTING * numbers / steps, SMALLEST_GAIN), MOST_OVERFITTING)


def stands_apart(
    program: Samples, baseline: Samples | None, *, allowance: float, level: float, is_long: bool
) -> bool:
    """Whether the program does better on the split than luck and overfitting explain.

    A `baseline` shows how hard each trajectory is, which makes a far smaller gain visible.
    `is_long` says that each loss is a mean of many errors.
    """
    if not np.isfinite(program.fresh).any():
        return True
    outliers = program.known < _lowest_credible(program.fresh, allowance, is_long)
    comparisons = [program]
    if baseline and np.isfinite(baseline.fresh).any():
        outliers &= baseline.known >= _lowest_credible(baseline.fresh, 0, is_long)
        hardness = np.where(np.isfinite(baseline.fresh), baseline.fresh, np.nan)
        comparisons.append(Samples(program.known - baseline.known, program.fresh - hardness))
    least_gain = allowance * np.abs(program.known).mean()
    return bool(outliers.any()) or any(
        _p_value_of_order(one.known, fresh) < level and fresh.mean() - one.known.mean() > least_gain
        for one in comparisons
        if len(fresh := one.fresh[~np.isnan(one.fresh)])
    )


def _lowest_credible(fresh: Array, allowance: float, is_long: bool) -> float:
    """A loss that is far below the best of the fresh ones, given how widely those spread."""
    finite = fresh[np.isfinite(fresh)]
    best = float(finite.min())
    margin = max(1.5 * (float(np.median(finite)) - best), (0.25 + 0.75 * allowance) * abs(best))
    return max(best - margin, best / 100) if is_long else best - margin


def _p_value_of_order(known: Array, fresh: Array) -> float:
    """The least probability, over all k, of so many known losses among the lowest k of all."""
    n, m = len(known), len(fresh)
    levels = np.unique(known)
    ours = np.searchsorted(np.sort(known), levels, side="right")
    theirs = np.searchsorted(np.sort(fresh), levels, side="right")
    log_factorials = np.concatenate([[0], np.log(np.arange(1, n + m + 1)).cumsum()])

    def log_choose(total: int, part: NDArray[np.intp]) -> Array:
        ways: Array = log_factorials[total] - log_factorials[part] - log_factorials[total - part]
        return ways

    hypergeometric = log_choose(n, ours) + log_choose(m, theirs) - log_choose(n + m, ours + theirs)
    return math.exp(hypergeometric[ours * m > theirs * n].min(initial=0))

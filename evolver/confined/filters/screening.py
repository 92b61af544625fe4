"""Ranks many terms by what each would gain, if it joined a design and all numbers were refitted.

With a factor of zero a term leaves the filter as it is. So one run gives the slope of each, and a
step of Gauss-Newton foretells its gain.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from evolver.confined.filters import tuning
from evolver.confined.filters.baseline import weights_for
from evolver.confined.filters.fitting import Fitter
from evolver.confined.filters.objective import Tracks
from evolver.confined.filters.step import numbers_of
from evolver.core.problem import Array
from evolver.core.system import Change, Design


class Screened(NamedTuple):
    gain: float  # less what may be the accident of a few blocks
    change: Change  # with the factor that is foretold


class Screen:
    def __init__(self, design: Design, tracks: Tracks) -> None:
        self._design, self._tracks = design, tracks
        self._weights = weights_for(tracks.system)
        self.fitter = fitter = Fitter(design, tracks, self._weights)
        coordinates = fitter.coordinates
        self._slopes, (residuals, self._gains) = fitter.linearised(fitter.best)
        damping = coordinates.pulls + tuning.SCREENING_DAMPING
        self._inverse = np.linalg.pinv(self._slopes @ self._slopes.T + np.diag(damping), 1e-14)
        self._residuals = self._unexplained(residuals.reshape(1, -1))[0]
        self._ends = tracks.stretches

    def ranked(self, terms: Sequence[Change]) -> list[Screened]:
        """Each term's last number is its factor, and is zero."""
        design, first = self._design, len(self._design.changes)
        wider = replace(design, changes=(*design.changes, *terms))
        own = [str(index) for index in range(first, first + len(terms))]
        fitter = Fitter(wider, self._tracks, self._weights, idle=own)
        numbers = numbers_of(wider)
        ends = dict(zip(numbers, np.cumsum([one.size for one in numbers.values()]), strict=True))
        directions = np.eye(max(ends.values()))[[ends[name] - 1 for name in own]]
        slopes = fitter.slopes(fitter.coordinates.start, directions, self._gains)
        new = self._unexplained(slopes)
        # What the design's own numbers can do as well is no gain, though rounding may say so.
        curvatures = np.einsum("ij,ij->i", new, slopes) + 1e-9 * np.einsum(
            "ij,ij->i", slopes, slopes
        )
        by_row = (new * self._residuals).reshape(len(terms), self._tracks.rows, -1).sum(axis=2)
        pulls = np.zeros((self._tracks.blocks.max() + 1, len(terms)))
        np.add.at(pulls, self._tracks.blocks[self._ends], np.add.reduceat(by_row, self._ends, 1).T)
        total = pulls.sum(axis=0)
        gains = (total**2 - len(pulls) * pulls.var(axis=0)) / curvatures
        return [
            Screened(float(gain), term.with_numbers([*term.numbers[:-1], factor]))
            for term, gain, factor in zip(terms, gains, -total / curvatures, strict=True)
            if np.isfinite(gain + factor)
        ]

    def _unexplained(self, rows: Array) -> Array:
        return rows - rows @ self._slopes.T @ self._inverse @ self._slopes

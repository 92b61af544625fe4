"""Whether one program's gain over another is beyond chance, judged track by track.

Errors within a track are correlated, so a track is one sample however long it is.
"""

import math

import numpy as np

from evolver.core.dataset import Dataset
from evolver.core.metrics import step_errors
from evolver.core.problem import Array, Problem
from evolver.scoring.scorer import Score
from evolver.store.results import Comparison
from evolver.winner import rules

_ROUNDING = 1e-9


def interval(a: Array, b: Array, confidence: float) -> tuple[float, float]:
    """For the difference of two losses, given what each of two or more parts adds to them."""
    from scipy.special import stdtrit  # It is slow to import, and every command would wait.

    count = len(a)
    reach = float(stdtrit(count - 1, (1 + confidence) / 2)) * np.array([-1, 1])
    without_a, without_b = a.sum() - a, b.sum() - b
    if min(a.min(), b.min()) >= 0 and min(without_a.min(), without_b.min()) > 0:
        # The jackknife of the losses' ratio, in which a hard track is no evidence by itself.
        error = math.sqrt((count - 1) * np.log(without_a / without_b).var())
        low, high = a.sum() * np.exp(np.clip(reach * error, -50, 50)) - b.sum()
    else:
        low, high = (a - b).sum() + reach * math.sqrt(count) * (a - b).std(ddof=1)
    return float(low), float(high)


class Paired:
    """Compares scores on one dataset. They need their estimates if `by_stretch`."""

    def __init__(self, problem: Problem, dataset: Dataset) -> None:
        self._problem, self._dataset = problem, dataset
        self.by_stretch = len(dataset) < rules.FEWEST_TRACKS and dataset.truth is not None

    def beats(self, ours: Score, theirs: Score) -> bool:
        return math.isfinite(theirs.loss) and self.compare(ours, theirs, "").verdict == "beats"

    def compare(self, ours: Score, theirs: Score, baseline: str) -> Comparison:
        (a, b), difference = map(self._shares, (ours, theirs)), ours.loss - theirs.loss
        count, parts = len(a), self._name_of_parts()
        if abs(difference) <= _ROUNDING * abs(theirs.loss):
            return Comparison(baseline, "ties", 0.0, 0.0, 0.0, count, parts)
        if count < 2:
            return Comparison(baseline, "ties", difference, None, None, count, parts)
        low, high = interval(a, b, rules.CONFIDENCE)
        verdict = "beats" if high < 0 else "loses" if low > 0 else "ties"
        return Comparison(baseline, verdict, difference, low, high, count, parts)

    def _name_of_parts(self) -> str:
        if not self._problem.has_truth:
            return "cases"
        if self._dataset.total_steps == len(self._dataset):
            return "rows"
        return "stretches" if self.by_stretch else "tracks"

    def _shares(self, score: Score) -> Array:
        """What each track or stretch adds to the loss."""
        assert score.losses is not None and score.weights is not None
        if not self.by_stretch:
            return np.asarray(score.losses * score.weights / score.weights.sum())
        assert score.estimates is not None
        dataset = self._dataset
        errors = step_errors(self._problem, dataset, score.estimates)
        errors = (errors / dataset.scales.repeat(dataset.lengths))[dataset.is_scored]
        stretches = np.array_split(errors, min(rules.STRETCHES, len(errors)))
        return np.array([one.sum() / len(errors) for one in stretches])

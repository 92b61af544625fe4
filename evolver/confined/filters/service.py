"""A system's filters as a sandbox service. Each call depends on its message alone."""

from dataclasses import replace
from itertools import islice
from operator import itemgetter

import numpy as np

from evolver.confined.filters import baseline, sampling, tuning
from evolver.confined.filters.breeding import Brood
from evolver.confined.filters.fitting import Fitter
from evolver.confined.filters.objective import Tracks
from evolver.confined.filters.running import Recurrence
from evolver.confined.messages import Bred, Breeding, Tuned
from evolver.core.dataset import Dataset
from evolver.core.problem import Problem
from evolver.core.system import CALIBRATION, Design, System


class FilterTuner:
    """A design that fails comes back with infinite losses."""

    def __init__(
        self, system: System, problem: Problem, train: Dataset, validation: Dataset, restarts: bool
    ) -> None:
        self._weights = baseline.weights_for(system)
        self._train, self._validation = (
            sampling.whole(system, problem, one) for one in (train, validation)
        )
        if restarts:
            self._train = sampling.restarted(self._train, int(validation.lengths.max()))
        plain = baseline.first_design(self._train, tuning.STARTS[0])
        each = len(Recurrence(system, plain, self._train.machine).plain.code)
        rows = max(tuning.LONGEST_RUN / each, tuning.FEWEST_ROWS)
        self._train = sampling.share_of(self._train, rows, np.random.default_rng(0))

    def scout(self, attempt: int) -> tuple[Tuned, float]:
        """A rough baseline, and a figure that is lower for a better one."""
        with np.errstate(all="ignore"):
            design = baseline.scouted(self._train, attempt)
            fitter = Fitter(design, self._sample(design, tuning.SCREENING_WORK), self._weights)
            fitter.fit(tuning.TRIAL_ROUNDS, tuning.ROUGH)
            return self._assessed(fitter.design), self._judged(fitter.design)

    def refine(self, design: Design) -> Design:
        """A rough baseline with any constants that it lacks."""
        with np.errstate(all="ignore"):
            fitter = Fitter(design, self._sample(design, tuning.SCREENING_WORK), self._weights)
            baseline.sweep_noises(fitter, tuning.LATER_REACH).fit(tuning.TRIAL_ROUNDS, tuning.FINE)
            return baseline.refined(fitter, self._judged).design

    def tune(self, design: Design) -> Tuned:
        with np.errstate(all="ignore"):
            work, rng = tuning.FITTING_WORK, np.random.default_rng(0)
            fits = baseline.fitted(design, self._train, work, tuning.TUNING_ROUNDS, rng)
            return self._finished(min(islice(fits, tuning.PASSES), key=itemgetter(0))[1])

    def assess(self, design: Design) -> Tuned:
        with np.errstate(all="ignore"):
            return self._assessed(design)

    def breed(self, parent: Design, order: Breeding) -> Bred:
        with np.errstate(all="ignore"):
            brood = Brood(self._train, order)
            return Bred(tuple(map(self._finished, brood.children(parent))), brood.tried)

    def _sample(self, design: Design, work: float) -> Tracks:
        return baseline.affordable(design, self._train, work, np.random.default_rng(0))

    def _judged(self, design: Design) -> float:
        """The objective on both splits, since what goes wrong on a rare track may show on one."""
        splits = self._train, self._validation
        values = [Fitter(design, tracks, self._weights).best.value for tracks in splits]
        rows = np.array([len(tracks.firsts) for tracks in splits])
        return float(np.logaddexp(*(values + np.log(rows / rows.sum()))))

    def _finished(self, fitter: Fitter) -> Tuned:
        return self._assessed(fitter.rounded())

    def _assessed(self, design: Design) -> Tuned:
        """With the calibration that its errors on both splits ask for."""
        losses, ratios = [], []
        for tracks in (self._train, self._validation):
            recorded = Fitter(design, tracks, self._weights).best.recorded
            rows = tracks.row_losses(recorded) if np.isfinite(recorded).all() else np.inf
            losses.append(
                np.bincount(tracks.blocks, np.broadcast_to(rows, tracks.rows)).astype(np.float64)
            )
            ratios.append(tracks.in_deviations(recorded)[tracks.firsts])
        factors = np.nanquantile(np.vstack(ratios), tuning.COVERED, axis=0) / tuning.BAND
        # Without a truth, the errors are of predictions, and hold the sensors' noise as well.
        is_known = (factors > 0) & np.isfinite(factors) & self._train.system.has_truth
        rounded = np.array([float(f"{one:.3g}") for one in np.where(is_known, factors, 1.0)])
        design = replace(design, constants=design.constants | {CALIBRATION: rounded})
        return Tuned(design, *losses)

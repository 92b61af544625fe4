"""The task's baselines, ranked on validation as cheaply as each allows."""

import math
from contextlib import suppress

from evolver.graph.lift import NotLiftable, lift_candidate
from evolver.scoring.scorers import Scorers
from evolver.task.step.task import Baseline


def by_validation_loss(scorers: Scorers) -> list[tuple[float, Baseline]]:
    """Those that have a loss, the best first. The losses steer, and are not to be reported."""

    def loss(baseline: Baseline) -> float:
        if baseline.problem is scorers.problem and (graphs := scorers.graphs("validation")):
            with suppress(NotLiftable):
                (score,) = graphs.score([lift_candidate(baseline.source, baseline.problem)])
                if score.loss < math.inf:
                    return score.loss
        return scorers.on("validation", baseline.problem).score(baseline.source).loss

    baselines = list(scorers.task.baselines.values())
    pairs = zip(scorers.map(loss, baselines), baselines, strict=True)
    return sorted((pair for pair in pairs if pair[0] < math.inf), key=lambda pair: pair[0])

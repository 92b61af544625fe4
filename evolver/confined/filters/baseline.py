"""From the file's guesses, and no knowledge of the noises, to the tuned EKF."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from evolver.confined.filters import tuning
from evolver.confined.filters.fitting import Fitter
from evolver.confined.filters.objective import Tracks, Weights
from evolver.confined.filters.sampling import share_of
from evolver.core.lowering import in_scalars
from evolver.core.problem import Array
from evolver.core.signal import GAP, Signal
from evolver.core.system import (
    CALIBRATION,
    CORRELATION,
    ITERATED,
    MOVE,
    OBSERVE,
    SIGMA,
    START,
    Design,
    System,
)


def weights_for(system: System) -> Weights:
    return tuning.LOSS if system.has_truth else tuning.UNTOLD


def affordable(design: Design, tracks: Tracks, work: float, rng: np.random.Generator) -> Tracks:
    """As much of the data as a round of a fit can take within `work`, with the design's worst."""
    fitter = Fitter(design, tracks, tuning.UNTOLD)
    each = len(fitter.coordinates.names) * len(fitter.recurrence.tangent.code)
    rows = min(work / each, max(tuning.ENOUGH_ROWS, tuning.MOST_REPEATS * len(tracks.firsts)))
    losses = np.nan_to_num(tracks.row_losses(fitter.best.recorded), nan=np.inf)
    by_track = np.add.reduceat(losses, tracks.dataset.starts)
    return share_of(tracks, max(rows, tuning.FEWEST_ROWS), rng, by_track)


def fitted(
    design: Design, tracks: Tracks, work: float, rounds: int, rng: np.random.Generator
) -> Iterator[tuple[float, Fitter]]:
    """Ever further fits, each with its objective on all the tracks.

    A fit on a sample can break a track that it did not see, so the next one is given that.
    """
    weights = weights_for(tracks.system)
    while True:
        fitter = Fitter(design, affordable(design, tracks, work, rng), weights)
        fitter.fit(rounds, tuning.FINE)
        # Part of the way is often better, since some of the move serves the sample alone.
        start, whole = fitter.coordinates.start, Fitter(design, tracks, weights)
        points = start + np.outer(tuning.STEP_SHARES, fitter.best.point - start)
        best = min((whole.attempts(one[np.newaxis])[0] for one in points), key=lambda a: a.value)
        (fitter.best,) = fitter.attempts(best.point[np.newaxis])
        design = fitter.design
        yield best.value, fitter


def scouted(tracks: Tracks, attempt: int) -> Design:
    """A design whose numbers have about the right sizes. Each attempt sets out from elsewhere."""
    start, rng = tuning.STARTS[attempt], np.random.default_rng(attempt)
    design = first_design(tracks, start)
    sample = affordable(design, tracks, tuning.SCOUTING_WORK, rng)
    fitter = Fitter(design, sample, start.weights if tracks.system.has_truth else tuning.UNTOLD)
    for reach in tuning.REACHES:
        sweep_noises(fitter, reach, is_stiff=start.is_stiff)
        if reach < tuning.REACHES[0]:
            is_guess = np.isin(fitter.coordinates.names, list(tracks.system.guesses))
            _sweep(fitter, np.eye(len(is_guess))[is_guess], reach * tuning.REACH_OF_GUESSES)
    return fitter.fit(tuning.SCOUTING_ROUNDS, tuning.ROUGH).design


def sweep_noises(fitter: Fitter, reach: float, *, is_stiff: bool = False) -> Fitter:
    """Moves all noises together, then those of each kind, and then each by itself."""
    names = np.array(fitter.coordinates.names)
    is_noise, singles = np.char.startswith(names, SIGMA), np.eye(len(names), dtype=np.bool_)
    kinds = [names == name for name in dict.fromkeys(names[is_noise])]
    lines = [is_noise, *(one for one in kinds if one.sum() > 1), *singles[is_noise]]
    if is_stiff:
        of_states = singles[names == SIGMA + START] | singles[names == SIGMA + MOVE]
        is_of_state = of_states.any(axis=0)
        lines = [is_noise, is_of_state, *of_states, *singles[is_noise & ~is_of_state]]
    _sweep(fitter, np.array(lines, dtype=np.float64), reach)
    return fitter


def _sweep(fitter: Fitter, lines: Array, reach: float) -> None:
    """Of moves that gain about the same, the shortest: so what is idle stays within reach."""
    steps = np.linspace(-reach, reach, tuning.POINTS_A_LINE)
    for line in lines:
        attempts = fitter.attempts(fitter.best.point + np.outer(steps, line))
        costs = [one.value for one in attempts] + tuning.TOLL * np.abs(steps)
        if costs.min() < fitter.best.value:
            fitter.best = attempts[costs.argmin()]


def first_design(tracks: Tracks, start: tuning.Start) -> Design:
    system, dataset = tracks.system, tracks.dataset
    gaps = dataset.steps[GAP]
    period = np.median(gaps[gaps > 0]) if system.is_timed and gaps.any() else 1.0
    constants = system.guesses | {
        SIGMA + START: np.full(system.states, start.sigma),
        SIGMA + MOVE: np.full(system.states, start.drift * start.sigma / np.sqrt(period)),
        **tracks.roughness,
    }
    if start.is_guarded:
        constants |= system.ranges
    return Design(constants | {CALIBRATION: np.ones(tracks.is_scored.shape[1])})


def refined(best: Fitter, judged: Callable[[Design], float]) -> Fitter:
    """With the guards, and the correlations within a noise, that the data asks for."""
    tracks, sensors = best.tracks, best.tracks.system.sensors

    cost = judged(best.design)
    # A table's slope across its state's uncertainty serves the same end as an iterated update.
    curved = (one for one in sensors if _is_curved(tracks.system, one))
    plain = (one for one in curved if not tracks.system.looked_up(one, best.design))
    extras = [(ITERATED + one.name, np.array(1.0), 1) for one in plain]
    for name in (*(one.name for one in sensors), MOVE):
        if 1 < (size := best.design.constants[SIGMA + name].size) <= tuning.MOST_CORRELATED:
            extras.append((CORRELATION + name, np.eye(size), size * (size - 1) // 2))
    price = tuning.EXTRA_PRICE + tuning.CHANCE / len(tracks.firsts)
    for name in best.design.ranges.values():  # A limit that does not pay would be a trap.
        constants = {key: one for key, one in best.design.constants.items() if key != name}
        fitter = Fitter(Design(constants), tracks, best.weights).fit(
            tuning.HOPE_ROUNDS, tuning.FINE
        )
        if (other := judged(fitter.design)) < cost + price:
            best, cost = fitter, other
    for name, start, count in extras:
        wider = replace(best.design, constants=best.design.constants | {name: start})
        fitter = Fitter(wider, tracks, best.weights)
        fitter.fit(tuning.TRIAL_ROUNDS, tuning.FINE)
        if cost - (lower := judged(fitter.design)) > price * count:
            best, cost = fitter, lower
    return best


def _is_curved(system: System, sensor: Signal) -> bool:
    equation = system.equations[OBSERVE + sensor.name]
    assert equation.slopes
    return equation.arguments.index("x") in in_scalars(equation.slopes).active_wires()

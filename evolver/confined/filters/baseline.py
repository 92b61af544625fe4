"""From the file's guesses, and no knowledge of the noises, to the tuned EKF."""

from dataclasses import replace

import numpy as np

from evolver.confined.filters import tuning
from evolver.confined.filters.fitting import Fitter
from evolver.confined.filters.objective import Tracks, Weights
from evolver.confined.filters.sampling import share_of
from evolver.core.kalman import ekf_wrap
from evolver.core.problem import Array
from evolver.core.signal import GAP, Signal
from evolver.core.system import (
    CALIBRATION,
    CORRELATION,
    MOVE,
    SIGMA,
    START,
    Design,
    System,
    turns_of,
)


def weights_for(system: System) -> Weights:
    return tuning.LOSS if system.has_truth else tuning.UNTOLD


def affordable(design: Design, tracks: Tracks, work: float, rng: np.random.Generator) -> Tracks:
    """As much of the data as one round of a fit can take within `work`."""
    fitter = Fitter(design, tracks, tuning.UNTOLD)
    each = len(fitter.coordinates.names) * len(fitter.recurrence.tangent.code)
    return share_of(tracks, max(work / each, tuning.FEWEST_ROWS), rng)


def scouted(tracks: Tracks, attempt: int) -> Design:
    """A design whose numbers have about the right sizes. Each attempt sets out from elsewhere."""
    system, rng = tracks.system, np.random.default_rng(attempt)
    sigma, weights = tuning.STARTS[attempt]
    design = _first_design(tracks, sigma)
    sample = affordable(design, tracks, tuning.SCOUTING_WORK, rng)
    fitter = Fitter(design, sample, weights if system.has_truth else tuning.UNTOLD)
    names = np.array(fitter.coordinates.names)
    is_noise = np.char.startswith(names, SIGMA)
    groups = [names == name for name in design.constants if name.startswith(SIGMA)]
    singles = np.eye(len(names), dtype=np.bool_)
    for reach in tuning.REACHES:
        steps = np.linspace(-reach, reach, tuning.POINTS_A_LINE)
        for chosen in (is_noise, *groups, *singles[is_noise]):
            _try(fitter, np.outer(steps, chosen))
        for chosen in singles[~is_noise] if reach < tuning.REACHES[0] else ():
            _try(fitter, np.outer(steps * tuning.REACH_OF_GUESSES, chosen))
    return fitter.fit(tuning.SCOUTING_ROUNDS, tuning.ROUGH).design


def _try(fitter: Fitter, moves: Array) -> None:
    """Of moves that gain about the same, the shortest: so what is idle stays within reach."""
    attempts = fitter.attempts(fitter.best.point + moves)
    costs = [one.value for one in attempts] + tuning.TOLL * np.abs(moves).max(axis=1)
    if costs.min() < fitter.best.value:
        fitter.best = attempts[costs.argmin()]


def _first_design(tracks: Tracks, sigma: float) -> Design:
    system, dataset = tracks.system, tracks.dataset
    gaps = dataset.steps[GAP]
    period = np.median(gaps[gaps > 0]) if system.is_timed and gaps.any() else 1.0
    constants = system.guesses | {
        SIGMA + START: np.full(system.states, sigma),
        SIGMA + MOVE: np.full(system.states, tuning.FIRST_DRIFT * sigma / np.sqrt(period)),
        **{SIGMA + one.name: _roughness(tracks, one) for one in system.sensors},
    }
    return Design(constants | {CALIBRATION: np.ones(tracks.is_scored.shape[1])})


def _roughness(tracks: Tracks, sensor: Signal) -> Array:
    """The noise that would explain how far a reading is from the one before."""
    steps, turns = tracks.dataset.steps, turns_of(sensor.periods)
    values, seen = (
        steps[name].reshape(tracks.rows, -1) for name in (sensor.name, str(sensor.seen))
    )
    sizes = []
    for column in range(values.shape[1]):
        moves = np.diff(values[seen[:, column] > 0, column])
        moves = np.abs(moves if turns is None else ekf_wrap(moves, turns[column]))
        sizes.append(np.median(moves[moves > 0]) if moves.any() else 1.0)
    return np.reshape(sizes, tracks.system.shapes[sensor.name])


def correlated(best: Fitter) -> Fitter:
    """With correlations within those noises where the data plainly shows some."""
    tracks = best.tracks
    for name in (*(one.name for one in tracks.system.sensors), MOVE):
        design = best.design
        if not 1 < (size := design.constants[SIGMA + name].size) <= tuning.MOST_CORRELATED:
            continue
        wider = replace(design, constants=design.constants | {CORRELATION + name: np.eye(size)})
        fitter = Fitter(wider, tracks, weights_for(tracks.system))
        fitter.fit(tuning.TRIAL_ROUNDS, tuning.FINE)
        price = tuning.CORRELATION_PRICE + tuning.CHANCE / len(tracks.firsts)
        if best.best.value - fitter.best.value > price * size * (size - 1) / 2:
            best = fitter
    return best

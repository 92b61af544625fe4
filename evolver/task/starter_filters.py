"""Simple filters fitted to a log's training split, as the source of baselines and seeds."""

from dataclasses import dataclass

import numpy as np

from evolver.confined.data.dataset import Dataset
from evolver.confined.data.problem import Array

# Enough data for a handful of constants, however long the log is.
_FIT_TRAJECTORIES = 64
_FIT_STEPS = 1000
_LEVEL_GAINS = (0.02, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0)
_TREND_GAINS = (0.001, 0.003, 0.01, 0.02, 0.05, 0.1, 0.2, 0.4, 0.7)


@dataclass(frozen=True)
class StarterFilters:
    """`direct`: the observations measure the truth itself, so `x` can be the filter's level.

    Otherwise the level `s` smooths the observations, and a linear map takes it to `x`.
    """

    direct: bool
    sources: dict[str, str]


def fit_filters(train: Dataset) -> StarterFilters:
    z, truth, real = _padded(train)
    weights = _least_squares(z[real], truth[real])
    mapped_loss = _loss(_with_ones(z[real]) @ weights, truth[real])
    direct = z.shape == truth.shape and _loss(z[real], truth[real]) <= 2 * mapped_loss + 1e-12

    def tuned(trend_gains: tuple[float, ...]) -> tuple[float, float, Array]:
        fits = []
        for alpha in _LEVEL_GAINS:
            for beta in trend_gains:
                level, trend = (values[real] for values in _alpha_beta(z, alpha, beta))
                states = np.hstack([level, trend]) if beta else level
                readout = _least_squares(states, truth[real])
                estimates = level if direct else _with_ones(states) @ readout
                fits.append((_loss(estimates, truth[real]), alpha, beta, readout))
        return min(fits, key=lambda fit: fit[0])[1:]

    smoothing, _, smoothed = tuned((0.0,))
    alpha, beta, tracked = tuned(_TREND_GAINS)
    s = "x" if direct else "s"
    bodies = {
        "smoothing": [f"{s} = {s} + {smoothing} * (z - {s})"],
        "alpha-beta": [
            f"predicted = {s} + v",
            "surprise = z - predicted",
            f"{s} = predicted + {alpha} * surprise",
            f"v = v + {beta} * surprise",
        ],
    }
    if direct:
        bodies = {"observations": ["x = z"], **bodies}
    else:
        bodies["smoothing"] += _linear(smoothed, ["s"])
        bodies["alpha-beta"] += _linear(tracked, ["s", "v"])
        mean = [f"x = {_literal(truth[real].mean(axis=0))}"]
        bodies = {"mean": mean, "least-squares": _linear(weights, ["z"]), **bodies}
        if z.shape == truth.shape:
            bodies = {"observations": ["x = z"], **bodies}
    results = "x, v" if direct else "s, v, x"
    sources = {name: _source(name, f"{s}, v, z", body, results) for name, body in bodies.items()}
    return StarterFilters(direct, sources)


def _padded(train: Dataset) -> tuple[Array, Array, np.ndarray]:
    """Observations and truth by time, then trajectory, and where they are more than padding."""
    assert train.truth is not None
    spread = np.linspace(0, len(train) - 1, min(len(train), _FIT_TRAJECTORIES)).astype(int)
    lengths = train.lengths[spread]
    times = np.arange(min(lengths.max(), _FIT_STEPS))[:, np.newaxis]
    rows = train.starts[spread] + np.minimum(times, lengths - 1)
    return train.steps["z"][rows], train.truth[rows], times < lengths


def _alpha_beta(z: Array, alpha: float, beta: float) -> tuple[Array, Array]:
    levels, trends = np.empty_like(z), np.empty_like(z)
    level, trend = z[0], np.zeros_like(z[0])
    for time, observed in enumerate(z):
        surprise = observed - level - trend
        level = levels[time] = level + trend + alpha * surprise
        trend = trends[time] = trend + beta * surprise
    return levels, trends


def _with_ones(features: Array) -> Array:
    return np.hstack([features, np.ones((len(features), 1))])


def _least_squares(features: Array, truth: Array) -> Array:
    """The last row is the offset. Centring keeps far-off origins, such as map grids, exact."""
    centre, level = features.mean(axis=0), truth.mean(axis=0)
    slopes = np.linalg.lstsq(features - centre, truth - level)[0]
    return np.vstack([slopes, level - centre @ slopes])


def _loss(estimates: Array, truth: Array) -> float:
    return float(np.square(estimates - truth).mean())


def _linear(weights: Array, names: list[str]) -> list[str]:
    blocks = zip(names, np.split(weights[:-1], len(names)), strict=True)
    terms = [f"from_{name} @ {name}" for name in names]
    return [
        *(f"from_{name} = {_literal(block.T)}" for name, block in blocks),
        f"offset = {_literal(weights[-1])}",
        f"x = {' + '.join(terms)} + offset",
    ]


def _literal(values: Array) -> str:
    rounded = np.reshape([float(f"{value:.10g}") for value in values.flat], values.shape)
    return f"np.array({rounded.tolist()})"


def _source(name: str, parameters: str, body: list[str], results: str) -> str:
    lines = [f"def {name.replace('-', '_')}({parameters}):", *body, f"return {results}"]
    function = "\n    ".join(lines) + "\n"
    return f"import numpy as np\n\n\n{function}" if "np." in function else function

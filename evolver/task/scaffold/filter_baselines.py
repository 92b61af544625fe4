"""Simple filters fitted to a log's training split, as the source of baselines and seeds."""

from collections.abc import Collection, Sequence
from itertools import product

import numpy as np

from evolver.core.problem import Array
from evolver.rounding import rounded
from evolver.task.scaffold import textbook
from evolver.task.scaffold.sample import Sample

_LEVEL_GAINS = (0.02, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0)
_SLOW_GAINS = (0.001, 0.002, 0.005, 0.01)
_TREND_GAINS = (0.001, 0.003, 0.01, 0.02, 0.05, 0.1, 0.2, 0.4, 0.7)
# The Kalman filter's constants are first tried over these powers of ten, then around the best.
_NOISES, _FIRST_VARIANCES = np.arange(-12.0, 7.0), np.arange(-6.0, 5.0)
# Fewer starts cannot tell how fast a track may begin: a log may begin at rest, unlike its splits.
_FEWEST_STARTS, _UNKNOWN_RATE = 3, np.array([2.0])
_FEWEST_PAIRS = 30
_REFINEMENTS = np.linspace(-0.75, 0.75, 7)
_WORTHWHILE = 0.99  # More constants must bring the loss down to this share.

Body = list[str]


def is_direct(sample: Sample) -> bool:
    """Whether a linear map of the observations does little better than they do themselves."""
    if sample.z.shape != sample.truth.shape:
        return False
    rounding = (1e-9 * np.nanstd(sample.truth)) ** 2
    return bool(
        sample.losses(sample.z).sum()
        <= 2 * sample.losses(sample.linear_map(sample.z)[1]).sum() + rounding
    )


def tracks_the_truth(sample: Sample, *, held: bool = False) -> bool:
    """Whether the observations are the truth plus noise.

    A column that moves far less than its noise, like a car's height, cannot show whether it follows
    the truth. It need only be centred on it, if another column does follow. With `held`, a
    sensor's latest reading stands in, where it reads at other times than the truth.
    """
    if sample.z.shape != sample.truth.shape:
        return False
    follows = False
    columns = (sample.misses(sample.z), sample.truth, sample.seen)
    for error, truth, seen in zip(*(np.moveaxis(one, -1, 0) for one in columns), strict=True):
        known = (seen > 0) & ~np.isnan(truth)
        if held and known.sum() < _FEWEST_PAIRS:
            known = ~np.isnan(truth)
        truth, error = truth[known], error[known]
        if len(truth) < 2:
            return False
        slope = np.cov(truth, error)[0, 1] / truth.var() if truth.var() else 0.0
        if abs(error.mean()) > max(error.std(), 0.2 * truth.std()):
            return False
        if abs(slope) <= 0.2:
            follows = True
        elif not truth.std() < error.std() / 2:
            return False
    return follows


class Starters:
    """`direct`: the observations measure the truth itself, so `x` can be the filter's level.

    Otherwise the level `s` smooths the observations, and a linear map takes it to `x`.
    `fields` are the data that a program is given, where the filtered sensors are `z`.
    """

    def __init__(self, sample: Sample, fields: Collection[str], *, direct: bool) -> None:
        self._sample, self._fields, self._direct = sample, fields, direct
        self._level = "x" if direct else "s"
        self._is_plain = set(fields) == {"z"}
        gaps = sample.dt[sample.dt > 0]
        self.period = float(np.median(gaps)) if len(gaps) else 1.0
        self.first_variance: Array = np.ones(1)
        self.estimates = sample.z  # the last filter's that was fitted

    def bodies(self) -> dict[str, Body]:
        """The statements of each baseline."""
        sample, bodies = self._sample, {}
        if sample.z.shape == sample.truth.shape:
            bodies["observations"] = ["x = z"]
        if not self._direct:
            bodies["mean"] = [f"x = {_literal(np.nanmean(sample.truth, axis=(0, 1)))}"]
            bodies["least-squares"] = self._readout({"z": sample.z})[1]
        bodies["smoothing"] = self._smoothing()
        if not self._is_plain:
            return bodies | {"kalman": self._kalman()}
        bodies["alpha-beta"] = self._fixed_gains([*product(_LEVEL_GAINS, _TREND_GAINS)])
        # With even steps and no misses, the Kalman filter settles on gains that lie on this curve.
        alphas = 1 / (1 + np.geomspace(300, 0.003, 60))
        betas = 2 * (1 - np.sqrt(1 - alphas)) ** 2
        settled = [(rounded(a, 3), rounded(b, 3)) for a, b in zip(alphas, betas, strict=True)]
        return bodies | {"kalman": self._fixed_gains(settled)}

    def bare_seed(self) -> Body | None:
        """Smoothing with one factor for a map, which leaves the search far less to undo."""
        sample = self._sample
        if self._direct or sample.z.shape != sample.truth.shape:
            return None
        known = ~np.isnan(sample.truth)
        z, truth = sample.z[known], sample.truth[known]
        factor = rounded(float(z @ truth / (z @ z or 1)), 3)
        return [*self._statements(textbook.smoothing, gain=0.1), f"x = {factor} * s"]

    def _smoothing(self) -> Body:
        gains = _LEVEL_GAINS if self._is_plain else _SLOW_GAINS + _LEVEL_GAINS
        return self._best_of(textbook.smoothing, gain=gains)

    def _fixed_gains(self, gains: Sequence[tuple[float, float]]) -> Body:
        alphas, betas = zip(*gains, strict=True)
        return self._best_of(textbook.alpha_beta, alpha=alphas, beta=betas)

    def _best_of(self, step: textbook.Filter, **constants: Sequence[float]) -> Body:
        columns = {name: np.reshape(values, (-1, 1)) for name, values in constants.items()}
        best, readout = self._best(textbook.trials(step, self._sample, **columns))
        chosen = {name: values[best] for name, values in constants.items()}
        return [*self._statements(step, **chosen), *readout]

    def _kalman(self) -> Body:
        """Variances are multiples of the observation's, which leaves two constants to fit."""
        sample, period = self._sample, self.period

        def states(noises: Array, variances: Array) -> list[dict[str, Array]]:
            noise, first = 10**noises / period**3, 10**variances / period**2
            return textbook.trials(textbook.kalman, sample, noise=noise, r=first)

        def around(power: Array) -> Array:
            return power + _REFINEMENTS[:, np.newaxis]

        firsts = _FIRST_VARIANCES if sample.z.shape[1] >= _FEWEST_STARTS else _UNKNOWN_RATE
        variance = np.zeros((1, 1))
        noise = _NOISES[[[self._best(states(_NOISES[:, np.newaxis], variance))[0]]]]
        variance = firsts[[[self._best(states(noise, firsts[:, np.newaxis]))[0]]]]
        noise = around(noise)[[self._best(states(around(noise), variance))[0]]]
        if self._direct:  # Each column is then a filter of its own, and may need its own noise.
            trials = noise + 4 * _REFINEMENTS[:, np.newaxis]
            losses = np.array([sample.losses(one["s"]) for one in states(trials, variance)])
            if losses.min(axis=0).sum() < _WORTHWHILE * losses.sum(axis=1).min():
                noise = trials[losses.argmin(axis=0)].T
        self.first_variance = 10 ** variance[0] / period**2
        _, readout = self._best(states(noise, variance))
        gain = [rounded(value, 3) for value in 10 ** noise[0] / period**3]
        noise_text = str(gain[0]) if len(set(gain)) == 1 else _literal(np.array(gain))
        return [*self._statements(textbook.kalman, noise=noise_text), *readout]

    def _statements(self, step: textbook.Filter, **constants: object) -> Body:
        return textbook.statements(step, self._fields, {"s": self._level, **constants})

    def _best(self, trials: Sequence[dict[str, Array]]) -> tuple[int, Body]:
        """Which trial's states give the lowest loss, and the statements that make `x` of them."""
        readouts = [(one["s"], []) if self._direct else self._readout(one) for one in trials]
        losses = [self._sample.losses(estimates).sum() for estimates, _ in readouts]
        best = int(np.argmin(np.nan_to_num(losses, nan=np.inf)))
        self.estimates = readouts[best][0]
        return best, readouts[best][1]

    def _readout(self, given: dict[str, Array]) -> tuple[Array, Body]:
        sample = self._sample
        given = given | sample.others
        weights, estimates = sample.linear_map(np.concatenate(list(given.values()), axis=-1))
        ends = np.cumsum([one.shape[-1] for one in given.values()])
        blocks = zip(given, np.split(weights[:-1], ends[:-1]), strict=True)
        return estimates, [
            *(f"from_{name} = {_literal(block.T)}" for name, block in blocks),
            f"offset = {_literal(weights[-1])}",
            f"x = {' + '.join(f'from_{name} @ {name}' for name in given)} + offset",
        ]


def source(name: str, inputs: Sequence[str], body: Body, outputs: Sequence[str]) -> str:
    header = f"def {name.replace('-', '_')}({', '.join(inputs)}):"
    function = "\n    ".join([header, *body, f"return {', '.join(outputs)}"]) + "\n"
    return f"import numpy as np\n\n\n{function}" if "np." in function else function


def _literal(values: Array) -> str:
    # An offset must be as exact as the origin is far.
    tidy = np.reshape([rounded(value, 13) for value in values.flat], values.shape)
    return f"np.array({tidy.tolist()})"

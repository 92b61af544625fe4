"""The textbook linear filters: each is run here to fit its constants, and printed for the task.

A filter takes its state, then data, then its constants, and returns its state. `s` is the level
and `v` its rate. All that stands between a filter's `def` and its `return` is shown to users.
"""

import inspect
import re
from collections.abc import Callable, Collection, Mapping

import numpy as np

from evolver.core.problem import Array
from evolver.task.scaffold.sample import Sample

State = tuple[Array, ...]
Filter = Callable[..., State]

_DATA = ("z", "seen", "dt")


def smoothing(s: Array, z: Array, seen: Array, gain: Array) -> State:
    s = s + gain * seen * (z - s)
    return (s,)


def alpha_beta(s: Array, v: Array, z: Array, alpha: Array, beta: Array) -> State:
    predicted = s + v
    surprise = z - predicted
    s = predicted + alpha * surprise
    v = v + beta * surprise
    return s, v


def kalman(
    s: Array, v: Array, p: Array, c: Array, r: Array, z: Array, seen: Array, dt: Array, noise: Array
) -> State:
    # p, c and r: the variance of s, its covariance with v, and the variance of v.
    drift = dt * noise
    p = p + dt * (c + c + dt * (r + drift / 3))
    c = c + dt * (r + drift / 2)
    predicted = s + dt * v
    surprise = seen * (z - predicted)
    spread = 1 + seen * p
    r = r + drift - seen * c * (c / spread)
    p = p / spread
    c = c / spread
    s = predicted + p * surprise
    v = v + c * surprise
    return s, v, p, c, r


def trials(step: Filter, sample: Sample, **given: Array) -> list[dict[str, Array]]:
    """For each trial, the level and any rate at every step.

    `given` has the constants, and the start of `r`. Each has a row for each trial, and a column for
    each observed one or for all.
    """
    names = list(inspect.signature(step).parameters)
    given = {name: values[:, np.newaxis] for name, values in given.items()}
    first = sample.z[0]
    given |= {"s": first, "v": np.zeros_like(first), "p": np.ones(1), "c": np.zeros(1)}
    state = tuple(given[name] for name in names[: names.index("z")])
    series = [getattr(sample, name) for name in names if name in _DATA]
    constants = [given[name] for name in names[len(state) + len(series) :]]
    count = np.broadcast_shapes(*(values.shape for values in given.values()))[0]
    kept = {name: np.empty((count, *sample.z.shape)) for name in names if name in ("s", "v")}
    for time, data in enumerate(zip(*series, strict=True)):
        state = step(*state, *data, *constants)
        for history, values in zip(kept.values(), state, strict=False):
            history[:, time] = values
    return [{name: history[trial] for name, history in kept.items()} for trial in range(count)]


def statements(step: Filter, fields: Collection[str], spellings: Mapping[str, object]) -> list[str]:
    """The filter's body, with some names respelt. Data that is not in `fields` is always 1."""
    body = inspect.getsource(step).partition(" -> State:\n")[2]
    for name in {*_DATA} - {*fields}:
        body = body.replace(f"{name} * ", "")
    body = re.sub(r"\w+", lambda word: str(spellings.get(word[0], word[0])), body)
    return [line.strip() for line in body.splitlines()[:-1]]

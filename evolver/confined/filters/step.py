"""One step of a design's filter as a graph. `evolver.system.printing` writes the same in Python."""

from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from evolver.core.graph import Graph
from evolver.core.kalman import ekf_process_noise, ekf_sides, ekf_update, ekf_wrap
from evolver.core.problem import Array
from evolver.core.signal import GAP, Signal
from evolver.core.system import (
    CORRELATION,
    INNOVATION,
    ITERATED,
    LEAST_NOISE,
    MOVE,
    NOISE,
    OBSERVE,
    SIGMA,
    START,
    Design,
    System,
    as_vector,
    turns_of,
)
from evolver.core.tracing import Trace

STATE = ("x", "P", "innovations", "started")
# What a fit looks at. A surprise is a column's innovation, given the sensor's earlier columns.
JUDGED = ("estimate", "variance", "surprise", "surprise_variance")


class Step(NamedTuple):
    """The outputs are the state, `JUDGED`, and each slot's variables as "slot/variable"."""

    graph: Graph
    inputs: list[str]
    outputs: list[str]


def numbers_of(design: Design) -> dict[str, Array]:
    """All that can be fitted: the constants by name, and each change's numbers by its index."""
    own = {str(index): np.array(one.numbers) for index, one in enumerate(design.changes)}
    return design.constants | {index: numbers for index, numbers in own.items() if numbers.size}


def step_of(system: System, design: Design) -> Step:
    shapes = system.shapes | {name: one.shape for name, one in numbers_of(design).items()}
    trace = Trace(shapes.values())
    results = _Writer(system, design, dict(zip(shapes, trace.inputs, strict=True))).results()
    return Step(trace.graph(results.values()), list(shapes), list(results))


class _Writer:
    def __init__(self, system: System, design: Design, values: dict[str, Any]) -> None:
        self._system, self._design, self._values = system, design, values
        self._shown: dict[str, Any] = {}

    def results(self) -> dict[str, Any]:
        system, values = self._system, self._values
        first = system.evaluated(START, values)[0], np.diag(values[SIGMA + START] ** 2)
        self._choose(values["started"], (values["x"], values["P"]), first)
        self._move()
        self._keep_in_range()
        latest, surprises, variances = zip(*map(self._update, system.sensors), strict=True)
        flags = _joined([values[str(one.seen)] for one in system.sensors])
        innovations = np.where(flags, _joined(latest), values["innovations"])
        self._keep_in_range()
        estimates, spreads = zip(*map(self._estimate, system.estimating), strict=True)
        state = values["x"], values["P"], innovations, values["x"].trace.constant(1.0)
        judged = map(_joined, (estimates, spreads, surprises, variances))
        return dict(zip((*STATE, *JUDGED), (*state, *judged), strict=True)) | self._shown

    def _choose(self, condition: Any, if_so: tuple[Any, Any], if_not: tuple[Any, Any]) -> None:
        for name, a, b in zip("xP", if_so, if_not, strict=True):
            self._values[name] = np.where(condition, a, b)

    def _keep_in_range(self) -> None:
        values = self._values
        for place, name in self._design.ranges.items():
            kept = np.minimum(np.maximum(values["x"][place], values[name][0]), values[name][1])
            values["x"] = np.where(np.eye(self._system.states)[place], kept, values["x"])

    def _move(self) -> None:
        values = self._values
        moved, slopes = self._linearised(MOVE)
        noise = self._noise(MOVE, values)
        if self._system.is_timed:
            noise = ekf_process_noise(slopes, values[GAP] * noise)
        grown = slopes @ values["P"] @ slopes.T + noise
        self._choose(values[GAP], (moved, grown), (values["x"], values["P"]))

    def _update(self, sensor: Signal) -> tuple[Any, Any, Any]:
        name, values = sensor.name, self._values
        seen = as_vector(values[str(sensor.seen)])
        expected, innovation, slopes = self._compared(sensor)
        if self._design.constants.get(ITERATED + name):
            prior, sigma = values["x"], as_vector(values[SIGMA + name])
            values["x"] = ekf_update(
                prior, values["P"], innovation, slopes, np.diag(sigma**2), seen
            )[0]
            self._keep_in_range()
            expected, innovation, slopes = self._compared(sensor)
            innovation, values["x"] = innovation + slopes @ (values["x"] - prior), prior
        doubt = slopes @ values["P"] @ slopes.T
        spread = np.sqrt(np.diag(doubt) + as_vector(values[SIGMA + name]) ** 2)
        later = {"expected": expected, "innovation": innovation, "spread": spread}
        later = values | {key: one if values[name].shape else one[0] for key, one in later.items()}
        noise = self._noise(name, later)
        used = innovation + self._changed(INNOVATION + name, later)
        old = values["x"], values["P"]
        self._choose(np.sum(seen), ekf_update(*old, used, slopes, noise, seen), old)
        total = np.outer(seen, seen) * (doubt + noise) + np.diag(1 - seen)
        innovation = np.where(seen, innovation, 0.0)
        total = np.where(np.sum(seen), total, np.eye(seen.shape[0]))
        return innovation / np.sqrt(np.diag(total)), *_one_by_one(innovation, total)

    def _compared(self, sensor: Signal) -> tuple[Any, Any, Any]:
        expected, slopes = self._linearised(OBSERVE + sensor.name)
        system, values = self._system, self._values
        for state, limits in system.looked_up(sensor, self._design).items():
            axis = np.eye(system.states)[state]
            sides = ekf_sides(values["x"], values["P"], axis, values[limits])
            low, high = (
                system.reading(OBSERVE + sensor.name, self._design, values | {"x": side})
                for side in sides
            )
            slope = (high - low) / (sides[1] - sides[0])[state]
            slopes = np.where(axis, np.outer(slope, axis), slopes)
        innovation = as_vector(self._values[sensor.name]) - expected
        if (turns := turns_of(sensor.periods)) is not None:
            innovation = ekf_wrap(innovation, turns)
        return expected, innovation, slopes

    def _estimate(self, name: str) -> tuple[Any, Any]:
        value, slopes = self._system.linearised(name, self._design, self._values)
        return value, np.diag(slopes @ self._values["P"] @ slopes.T)

    def _linearised(self, name: str) -> tuple[Any, Any]:
        self._show(name, self._values | self._system.evaluated(name, self._values)[1])
        return self._system.linearised(name, self._design, self._values)

    def _noise(self, name: str, values: dict[str, Any]) -> Any:
        growth = np.maximum(1 + self._changed(NOISE + name, values), LEAST_NOISE)
        sigma = as_vector(values[SIGMA + name] * growth)
        if CORRELATION + name in values:
            return np.outer(sigma, sigma) * values[CORRELATION + name]
        return np.diag(sigma * sigma)

    def _changed(self, slot: str, values: dict[str, Any]) -> Any:
        self._show(slot, values)
        return self._system.changed(slot, self._design, values)

    def _show(self, slot: str, values: dict[str, Any]) -> None:
        self._shown |= {f"{slot}/{one}": values[one] for one in self._system.slots[slot].variables}


def _one_by_one(errors: Any, covariance: Any) -> tuple[Any, Any]:
    """Each error given those before it, with its variance. These are independent."""
    given, variances = [], []
    for column in range(errors.shape[0]):
        row = covariance[column]
        given.append(errors[column])
        variances.append(row[column])
        gain = row / row[column]
        errors, covariance = errors - gain * errors[column], covariance - np.outer(gain, row)
    return _joined(given), _joined(variances)


def _joined(parts: Any) -> Any:
    return as_vector(reduce(lambda a, b: np.hstack((a, b)), parts))

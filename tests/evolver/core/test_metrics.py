from dataclasses import replace
from typing import NamedTuple, get_args, get_type_hints

import numpy as np
import pytest

from evolver.cli.task import new_task
from evolver.core.codec import from_plain, to_plain
from evolver.core.dataset import Dataset
from evolver.core.levenberg_marquardt import Schedule, descend
from evolver.core.metrics import (
    METRICS,
    Absolute,
    Metric,
    Residuals,
    Squared,
    misses_of,
    trajectory_losses,
)
from evolver.core.problem import Problem

FORMULA = Problem({"u": (), "y": ()}, ("u",), ("y",), scored="y")


class Likelihood(Metric):
    """Of a normal miss. It has no unit, since variances are in the threshold's square."""

    name, words, degree = "likelihood", "minus the log-likelihood", 0

    def penalty(self, misses, variances=None):
        variances = self.threshold**2 / 4 if variances is None else variances
        return misses * misses / variances + np.log(variances / self.threshold**2)

    def residuals(self, misses, weights, variances=None):
        return Residuals.weighted(
            np.append(misses, variances - misses**2),
            np.append(weights / variances, weights / variances**2 / 2),
        )


EVERY_METRIC = pytest.mark.parametrize("kind", [*METRICS.values(), Likelihood])


class Point(NamedTuple):
    numbers: np.ndarray
    loss: float


def fitted(metric, truth, weights, periods=None, start=0.0):
    """The one estimate and the one variance that suit all the rows best."""

    def point(numbers):
        misses = misses_of(numbers[0], truth, periods)
        with np.errstate(invalid="ignore"):
            return Point(numbers, np.mean(weights * metric.penalty(misses, numbers[1])))

    def linearise(at):
        misses = misses_of(at.numbers[0], truth, periods)
        values, gains = metric.residuals(misses, weights, np.full(len(truth), at.numbers[1]))
        slopes = np.eye(2).repeat(len(truth), axis=0)[: len(gains)] * gains[:, np.newaxis]
        change = np.linalg.lstsq(slopes, values)[0]
        return lambda damping: point(at.numbers - change / (1 + damping))

    return descend(point(np.array([start, 1.0])), linearise, 200, Schedule(lambda _: [0, 1], 1e-14))


@EVERY_METRIC
def test_residuals_have_the_slopes_of_the_weighted_penalties(kind):
    rng, metric, step = np.random.default_rng(0), kind(1.5), 1e-6
    misses, weights, variances = rng.uniform(1, 2, (3, 50))
    misses *= rng.choice([-1, 1], 50)

    def slopes(miss, variance):
        above = metric.penalty(misses + miss, variances + variance)
        return weights * (above - metric.penalty(misses - miss, variances - variance)) / (2 * step)

    values, gains = metric.residuals(misses, weights, variances)
    found = np.pad(2 * values * gains, (0, 100 - len(values)))
    assert found == pytest.approx(np.append(slopes(step, 0), slopes(0, step)), abs=1e-6)


@EVERY_METRIC
def test_a_loss_converts_between_units(kind):
    metric, unit, misses = kind(1.5), 40.0, np.linspace(-4, 4, 9)
    converted = metric.in_units(unit).penalty(misses / unit, 0.3 / unit**2)
    assert converted * unit**metric.degree == pytest.approx(metric.penalty(misses, 0.3))


@pytest.mark.parametrize("kind", METRICS.values())
def test_a_mean_square_is_the_loss_in_another_unit(kind):
    metric, (misses, factors) = kind(1.5), np.random.default_rng(0).uniform(1, 2, (2, 9))
    loss = np.mean(factors**metric.degree * metric.penalty(misses))
    assert metric.mean_square(misses, factors) ** (metric.degree / 2) == pytest.approx(loss)


@pytest.mark.parametrize("kind", METRICS.values())
def test_a_metric_travels_with_its_problem(kind):
    problem = replace(FORMULA, metric=kind(2.5))
    assert from_plain(Problem, to_plain(problem)).metric == kind(2.5)


def test_the_command_line_offers_every_metric():
    choices, _ = get_args(get_type_hints(new_task)["metric"])
    assert get_args(choices) == tuple(METRICS)


def test_a_likelihood_is_fitted_to_a_negative_loss_with_weighted_rows():
    rng = np.random.default_rng(0)
    truth, weights = rng.normal(0.5, 0.1, 40), rng.uniform(1, 9, 40)
    best, mean = fitted(Likelihood(), truth, weights), np.average(truth, weights=weights)
    assert best.numbers == pytest.approx([mean, np.average((truth - mean) ** 2, weights=weights)])
    assert best.loss < 0


def test_a_row_without_truth_adds_nothing_even_where_no_miss_has_a_penalty():
    data = Dataset(np.array([3]), {}, {}, np.array([1.0, np.nan, 1.0]), np.array([2.0]))
    losses, weights = trajectory_losses(replace(FORMULA, metric=Likelihood()), data, np.ones(3))
    assert (losses[0], weights[0]) == (pytest.approx(np.log(1 / 4) / 2), 2)


def test_an_angle_misses_the_short_way_round():
    periods = np.array([360, np.inf])
    assert misses_of(np.full(2, 350.0), np.full(2, 10.0), periods).tolist() == [-20, 340]
    best = fitted(Squared(), np.array([170.0, -150.0]), np.ones(2), periods[:1], start=100.0)
    assert best.numbers[0] == pytest.approx(190)


def test_wild_rows_do_not_blunt_the_absolute_error():
    truth = np.append(np.linspace(0.99, 1.01, 19), [1e6, 1e6])
    best = fitted(Absolute(), truth, np.ones(21))
    assert best.numbers[0] == pytest.approx(np.median(truth), abs=1e-3)

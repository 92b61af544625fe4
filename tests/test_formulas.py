"""From a table to its formula, as a user goes."""

import math

import numpy as np
import pytest

import evolver
from evolver.graph.lift import lift_candidate
from evolver.task.scaffold.folders import regression_from_csv
from evolver.task.scaffold.regression import regression_spec
from tests.support.random_graphs import run_graph
from tests.support.tables import write_table

A, B, C = np.random.default_rng(3).uniform(1, 5, (3, 60))


def searched(folder, columns, **options):
    """The summary of a short run on a table whose last column is the target, and its winner."""
    *inputs, target = columns
    table = write_table(folder / "table.csv", columns)
    regression_from_csv(folder / "task", regression_spec(table, inputs, target))
    task = evolver.load_task(folder / "task")
    (folder / "small.toml").write_text("[islands]\ncount = 2\n[cgp]\neffort = 0.3\n")
    options = {"max_iterations": 4, "config": folder / "small.toml", "workers": 1} | options
    summary = evolver.run(task, out=folder / "run", sandbox="local", **options)
    return summary, lift_candidate(summary.best.source, task.problem)


@pytest.mark.slow
def test_a_product_comes_back_with_its_constant_and_ends_the_search(tmp_path):
    columns = {"q": A, "v": B, "r": C, "current": A * B / (2 * math.pi * C)}
    summary, winner = searched(tmp_path, columns)
    assert winner.size == 3
    assert run_graph(winner, [7.0, 11.0, 0.1]) == pytest.approx([770 / (2 * math.pi)], rel=1e-12)
    assert (summary.reason, summary.iterations < 4) == ("exact", True)
    assert evolver.resume(tmp_path / "run").iterations == summary.iterations


@pytest.mark.slow
def test_a_noisy_proportion_is_one_operation(tmp_path):
    noise = 1 + 0.001 * np.random.default_rng(4).normal(size=60)
    summary, winner = searched(tmp_path, {"x": A, "y": 6.62607 * A * noise})
    assert [node.op for node in winner.nodes] == ["scale"]
    assert winner.nodes[0].numbers == pytest.approx([6.62607], rel=5e-4)
    assert summary.best.test_loss < 1.5e-3
    assert summary.reason == "max_iterations"


@pytest.mark.slow
def test_astronomical_columns_give_their_law_and_a_target_keeps_the_search_going(tmp_path):
    m, r = A * 1e24, B * 1e6
    summary, winner = searched(tmp_path, {"m": m, "r": r, "g": 6.674e-11 * m / r**2}, target=-1)
    assert winner.size == 3
    assert run_graph(winner, [2e30, 7e8]) == pytest.approx([6.674e-11 * 2e30 / 49e16], rel=1e-12)
    assert summary.reason == "max_iterations"

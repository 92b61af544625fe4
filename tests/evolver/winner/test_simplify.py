"""Winners are shrunk, refitted and rounded. Each test starts from a clumsy form of the answer."""

import math
from dataclasses import replace

import numpy as np
import pytest

from evolver.export.source import exported_source
from evolver.graph.lift import lift_candidate
from evolver.graph.rewrite.simplifying import constants, digit_count
from evolver.scoring.scorers import Scorers, open_sandbox
from evolver.store.program import Program
from evolver.task.scaffold.folders import regression_from_csv
from evolver.task.scaffold.regression import regression_spec
from evolver.task.step.task import load_task
from evolver.winner import rules, workbench
from evolver.winner.select import choose_winner
from tests.support.sensor_logs import log_task
from tests.support.tables import write_table

WALK = """
version = 1
name = "walk"
inputs = ["x", "P", "junk", "F", "z"]
outputs = ["x", "P", "junk"]
scored = "x"
operations = ["add", "subtract", "multiply", "divide", "scale", "constant", "sum", "tanh"]
shapes = { x = [], P = [], junk = [], F = [2], z = [] }
state = { x = 0, P = 0.6, junk = 0 }

[generator]
file = "generate.py"
train = { first_seed = 0, trajectories = 16, steps = 400 }
validation = { first_seed = 100, trajectories = 16, steps = 400 }
test = { first_seed = 200, trajectories = 4, steps = 100 }
"""
GENERATE = """
import numpy as np

def generate(rng, steps):
    truth = np.cumsum(rng.normal(size=steps))
    return {"truth": truth, "z": truth + rng.normal(size=steps), "F": np.array([0.2, 0.4])}
"""


@pytest.fixture(scope="module")
def box():
    with open_sandbox("local") as box:
        yield box


def chosen(scorers, source):
    graph = lift_candidate(source, scorers.problem)
    losses = (scorers.graphs(split).score([graph])[0].loss for split in ("train", "validation"))
    return choose_winner(scorers, [Program.from_graph(graph, *losses, "cgp")])


def table(box, folder, formula, *, noise=0.0, rows=60, units=(1, 1, 1)):
    rng = np.random.default_rng(0)
    a, b, c = rng.uniform(1, 5, (3, rows)) * np.reshape(units, (3, 1))
    y = formula(a, b, c) * (1 + noise * rng.normal(size=rows))
    path = write_table(folder / "table.csv", {"a": a, "b": b, "c": c, "y": y})
    regression_from_csv(folder / "task", regression_spec(path, ["a", "b", "c"], "y"))
    return Scorers(box, load_task(folder / "task"))


def numbers_of(program):
    return sorted(constants(program.graph).values())


@pytest.mark.parametrize(
    ("formula", "units", "found", "size", "numbers"),
    [
        (
            lambda a, b, c: a * b / (2 * np.pi * c),
            (1, 1, 1),
            "0.3183 * (a + 0.001 * b) * (b / (c + c + 0.002)) + 1e-4 * np.sin(a)",
            3,
            [1 / (2 * math.pi)],
        ),
        (
            lambda a, b, c: 6.674e-11 * a / b**2,
            (1e24, 1e6, 1),
            "66 * np.exp(np.log(1e-24 * a) - 1.99 * np.log(1e-6 * b)) + 0.01",
            3,
            [6.674e-11],
        ),
        (lambda a, b, c: a * b, (1, 1, 1), "(a + 3.01) * (b + 2) - 2.02 * a - 3 * b - 6", 1, []),
        (
            lambda a, b, c: 1.2345678912 * a**1.5,
            (1, 1, 1),
            "1.2 * a**1.4",
            2,
            [1.2345678912, 1.5],
        ),
    ],
    ids=["two pi", "far from one", "multiplied out", "no simple value"],
)
def test_a_formula_without_noise_comes_out_exact(
    box, tmp_path, formula, units, found, size, numbers
):
    scorers = table(box, tmp_path, formula, units=units)
    winner = chosen(scorers, f"def f(a, b, c): return {found}").winner
    assert winner.size == size
    exactly = all(len(repr(number)) != len("1.2345678912") for number in numbers)
    assert numbers_of(winner) == pytest.approx(numbers, rel=1e-14 if exactly else 1e-6, abs=0)
    loss = scorers.on("test").score(exported_source(winner, scorers.problem)).loss
    assert loss < 1e-10 * scorers.dataset("test").truth.var()


def test_on_a_few_noisy_rows_idle_terms_go_and_the_constant_keeps_the_digits_that_count(
    box, tmp_path
):
    scorers = table(box, tmp_path, lambda a, b, c: 6.62607 * a, noise=0.001)
    found = "def f(a, b, c): return 6.6 * a + 0.01 * np.sin(3 * b) + 0.003 * a * a + 0.02 * c"
    winner = chosen(scorers, found).winner
    assert winner.size == 1 and digit_count(winner.graph) == 4
    assert numbers_of(winner) == pytest.approx([6.62607], rel=5e-4)


def test_with_noise_exponents_become_whole_and_every_point_is_rounded(box, tmp_path):
    scorers = table(
        box, tmp_path, lambda a, b, c: a / (4 * np.pi * b * c**2), noise=0.01, rows=2000
    )
    choice = chosen(scorers, "def f(a, b, c): return 0.08 * a**1.01 * b**-0.99 * c**-2.02 + 1e-4")
    assert choice.winner.size == 4
    assert numbers_of(choice.winner) == pytest.approx([1 / (4 * math.pi)], rel=1e-14)
    assert len(choice.front) > 2
    for point in choice.front:
        assert digit_count(point.graph) <= 4 * len(constants(point.graph))
        source = exported_source(point, scorers.problem)
        assert point.validation == scorers.on("validation").score(source).loss


def test_many_roundings_do_not_add_up_to_falling_behind_the_baseline(box, tmp_path, monkeypatch):
    monkeypatch.setattr(rules, "SIMPLIFYING_EFFORT", 0)
    rng = np.random.default_rng(0)
    columns = {f"u{place}": rng.normal(size=500) for place in range(10)}
    weights = rng.uniform(5, 9, 10)
    y = weights @ [*columns.values()] + 5 * rng.normal(size=500)
    path = write_table(tmp_path / "table.csv", columns | {"y": y})
    regression_from_csv(tmp_path / "task", regression_spec(path, [*columns], "y"))
    scorers = Scorers(box, load_task(tmp_path / "task"))
    terms = " + ".join(f"{weight} * {name}" for weight, name in zip(weights, columns, strict=True))
    source = f"def f({', '.join(columns)}): return {terms}"
    fitted = scorers.graphs("train").fit(lift_candidate(source, scorers.problem))
    winner = chosen(scorers, source).winner
    assert digit_count(winner.graph) <= 30
    assert winner.loss < 1.015 * fitted.score.loss


@pytest.mark.parametrize(
    "step",
    [
        "return x + np.sum(F) * (z - x), P, junk",
        "P = np.abs(P); return x + P * (z - x), P, junk",
        "return x + 0.612345 * (z - x) + 1e-9 * junk, P, np.tanh(junk + z)",
        "K = (P + 1) / (P + 2); return x + K * (z - x), K, junk",
    ],
    ids=["a fixed input", "a fixed state", "dead state", "a settled gain"],
)
def test_what_never_varies_becomes_one_short_constant(box, tmp_path, step):
    (tmp_path / "task.toml").write_text(WALK)
    (tmp_path / "generate.py").write_text(GENERATE)
    scorers = Scorers(box, load_task(tmp_path))
    winner = chosen(scorers, f"def f(x, P, junk, F, z):\n    {step}").winner
    assert (winner.size, winner.graph.outputs[1:]) == (3, (1, 2))
    assert numbers_of(winner) == pytest.approx([0.62], abs=0.03)
    assert digit_count(winner.graph) <= 2


def test_a_filter_on_a_log_loses_its_units_and_stays_free_of_the_origin(box, tmp_path):
    task = log_task(tmp_path, tracks=20, offset=50.0)
    task.baselines = {}
    clumsy = """def f(x, v, z):
    e = 10 * (z - x) - 10 * v
    return 0.1 * (5.5 * (0.1 * e) + 10 * v) + (z - (z - x)), 0.1 * (10 * v + 0.2 * e)"""
    scorers = Scorers(box, task)
    choice = chosen(scorers, clumsy)
    assert choice.winner.size == 6 and digit_count(choice.winner.graph) <= 4
    moved = Scorers(box, log_task(tmp_path / "moved", tracks=20, offset=5000.0))
    for point in choice.front:
        (there,) = moved.graphs("validation").score([point.graph])
        assert there.loss == pytest.approx(point.validation, rel=1e-6)


def test_constants_are_rounded_even_where_the_curvature_forbids_it(box, tmp_path, monkeypatch):
    def overstated(self, graph, free=None):
        count = len(constants(graph) if free is None else free)
        return replace(self.measure([graph])[0], curvature=1e30 * np.eye(count))

    monkeypatch.setattr(workbench._Float64Workbench, "fit", overstated)
    scorers = table(box, tmp_path, lambda a, b, c: 1.7346 * a * b, noise=0.01)
    winner = chosen(scorers, "def f(a, b, c):\n    return 1.734612345 * a * b").winner
    assert digit_count(winner.graph) <= 4

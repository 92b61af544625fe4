"""A source with angles, remainders, polynomials or tables computes the same by every road."""

import numpy as np
import pytest

from evolver.export.source import exported_source
from evolver.export.writing import export_winner
from evolver.graph.lift import NotLiftable, lift, lift_candidate
from evolver.scoring.kernel_scorer import Generation
from evolver.scoring.scorers import Scorers, open_sandbox
from evolver.store.program import Program
from tests.evolver.export.equations.test_symbolic import assert_agrees
from tests.support.c_filters import c_filter, python_filter
from tests.support.random_graphs import random_inputs, run_graph, run_source
from tests.support.shipped_runs import log_task, over_log, random_log, run_of

# `e` is a vector, and `a` and `b` are its elements.
EXPRESSIONS = [
    "np.hypot(e, b) - math.hypot(a, b, 2) + math.hypot(*e)",
    "np.polyval([0.02, 0, -0.5, 1], e) + np.polyval(e, 0.5)",
    "np.arctan2(e, -b - 0.1) + math.atan2(a + 0.3, -2)",
    "(e + np.pi) % (2 * np.pi) - np.pi + np.mod(a, -0.7) + np.remainder(5.3, 1.1 + abs(b))",
    "(e + 0.1) // 0.7 - np.floor(e + 0.3) + math.floor(a - 0.2) + np.ceil(b + 0.4)",
    "np.abs(e) ** (1.5 + np.tanh(a)) + np.sinc(e) + (np.sqrt(a) if a > 0 else np.fmod(b, 0.7))",
    "np.floor_divide(a + 0.1, -2) + e",
    "np.interp(e, [-1, 0, 0.5, 2], [3, 1, -1, 0.5]) + np.interp(a, np.arange(3), fp=(1, 4, 2))",
]
each_expression = pytest.mark.parametrize("expression", EXPRESSIONS)


def filter_with(expression):
    return (
        "import math\nimport numpy as np\ndef step(x, v, z, seen, dt, u):\n"
        "    e = z - x\n    a, b = e\n"
        f"    return x + 0.6 * e + 0.05 * ({expression}), v\n"
    )


@pytest.fixture(scope="module")
def task(tmp_path_factory):
    return log_task(tmp_path_factory.mktemp("task"))


@pytest.fixture(scope="module")
def scorers(task):
    with open_sandbox("local") as box:
        scorers = Scorers(box, task)
        scorers.compile()
        yield scorers


@each_expression
def test_the_graph_and_its_equations_give_what_the_source_does(task, expression):
    source, rng = filter_with(expression), np.random.default_rng(0)
    graph = lift_candidate(source, task.problem)
    for _ in range(20):
        inputs = [3 * one for one in random_inputs(rng, graph.inputs)]
        expected = run_source(source, inputs, "step")
        np.testing.assert_allclose(run_graph(graph, inputs), expected, rtol=1e-12)
    assert_agrees(graph, inputs)


@pytest.mark.slow
@each_expression
def test_the_machine_the_kernel_and_the_printed_graph_earn_the_sources_loss(scorers, expression):
    source, python = filter_with(expression), scorers.on("train")
    graph, loss = lift_candidate(source, scorers.problem), python.score(source).loss
    printed = exported_source(Program.from_graph(graph, 0, 0, "test"), scorers.problem)
    assert np.isfinite(loss)
    assert python.score(printed).loss == pytest.approx(loss, rel=1e-12)
    assert scorers.graphs("train").score([graph])[0].loss == pytest.approx(loss, rel=1e-12)
    assert scorers.kernel.assess([graph])[0].loss == pytest.approx(loss, rel=1e-4)


@pytest.mark.parametrize("expression", [*EXPRESSIONS, "np.clip(10 * e, -1, 1) // 0.1"])
def test_the_exported_c_follows_the_exported_python(task, tmp_path, expression):
    run, rows = (
        run_of(tmp_path / "run", task, filter_with(expression)),
        random_log(np.random.default_rng(1)),
    )
    for language in ("python", "c"):
        export_winner(run, language, tmp_path)
    expected = over_log(python_filter(tmp_path), rows)
    assert np.isfinite(expected).mean() > 0.8
    np.testing.assert_allclose(over_log(c_filter(tmp_path, 2), rows), expected, rtol=1e-9)


@pytest.mark.parametrize("divisor", [0.1, -0.1, 0.7, 49.0, 2.0])
@pytest.mark.parametrize("quotient", ["a // b", "a // {}", "np.floor_divide(a, b)"])
def test_floor_division_agrees_with_python_at_whole_multiples(quotient, divisor):
    graph = lift(f"def f(a, b):\n    return {quotient.format(divisor)}", [(), ()], [()])
    for a in [-1e-20, *(round(times * divisor, 9) for times in range(-30, 31))]:
        assert run_graph(graph, [np.array(a), np.array(divisor)])[0] == a // divisor


@pytest.mark.parametrize("divisor", [0.1, 49.0])
def test_a_quotient_that_is_rounded_down_agrees_with_python(divisor):
    graph = lift(f"def f(a):\n    return np.floor(a / {divisor})", [()], [()])
    for a in (round(times * divisor, 9) for times in range(60)):
        assert run_graph(graph, [np.array(a)])[0] == np.floor(a / divisor)


@pytest.mark.parametrize(
    ("call", "reason"),
    [
        ("np.interp(a, [0, 1], [a, 2])", "table of constants"),
        ("np.interp(a, [1, 0], [1, 2])", "increasing order"),
        ("np.interp(a, [1], [1])", "two or more"),
        ("np.interp(a, [0, 1], [1, 2, 3])", "cannot take shapes"),
        ("np.interp(a, [0, 1], [1, 2], period=3)", "period"),
        ("np.hypot(a, a, a)", "arguments"),
    ],
)
def test_a_call_that_means_something_else_does_not_lift(call, reason):
    with pytest.raises(NotLiftable, match=reason):
        lift(
            f"import math\nimport numpy as np\ndef f(a):\n    return {call}",
            [()],
            [()],
            is_candidate=True,
        )


def test_a_parent_with_a_table_breeds_beside_one_without(scorers):
    sources = map(filter_with, ["np.interp(a, np.arange(9), np.arange(9) ** 2)", "e"])
    parents = [lift_candidate(source, scorers.problem) for source in sources]
    job = Generation(scorers.problem.operations, 16, 0, 20, 2, None)
    assert scorers.kernel.generation(parents, job).survivors

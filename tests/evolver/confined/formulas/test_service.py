"""The formula search, called as the sandbox calls it. Graphs are data, so nothing here is run."""

import numpy as np
import pytest

from evolver.confined.formulas.rows import FUNCTIONS
from evolver.confined.messages import Growth, Served
from evolver.core.dataset import Dataset
from evolver.core.graph import Graph
from evolver.core.metrics import METRICS
from evolver.core.problem import Problem
from evolver.graph.lift import lift_candidate
from evolver.scoring.formula_searcher import FormulaSearcher
from tests.support.random_graphs import random_graph, run_graph

ARITHMETIC = ("add", "subtract", "multiply", "divide", "scale", "constant")
EVERYTHING = (*ARITHMETIC, "sqrt", "math.power", *FUNCTIONS)


class InProcess:
    """Stands where the sandbox would."""

    def call(self, service, method, message, timeout):
        return getattr(Served(service.setup, None), method)(message)


def regression(columns, target, operations=EVERYTHING, **options):
    names = tuple(f"x{place}" for place in range(len(columns)))
    steps = dict(zip(names, columns, strict=True))
    shapes = {name: values.shape[1:] for name, values in steps.items()} | {"y": ()}
    problem = Problem(shapes, names, ("y",), scored="y", operations=operations, **options)
    return problem, Dataset(np.ones(len(target), np.int64), steps, {}, target, np.ones(len(target)))


def grown(problem, data, starts=(), **changes):
    growth = {"seed": 0, "work": 3e5, "rows": 128, "price": 0.04, "ceiling": 30, "evenness": 1.0}
    searcher = FormulaSearcher(InProcess(), problem, data, data)
    return searcher.grow(starts, Growth(**growth | changes)).survivors


def first_exact(problem, data):
    """The smallest exact graph of the first of a few jobs that has one."""
    for seed in range(6):
        exact = [
            one for one in grown(problem, data, seed=seed) if one.loss < 1e-22 * data.truth.var()
        ]
        if exact:
            return min((one.graph for one in exact), key=lambda graph: graph.size)
    raise AssertionError("no job found the formula")


def uniform(count, low=1, high=5, rows=200):
    return np.random.default_rng(1).uniform(low, high, (count, rows))


@pytest.mark.parametrize(
    ("formula", "size"),
    [
        (lambda a, b, c: 3e-20 * a**1.37 * b / c**3, 5),
        (lambda a, b, c: a / np.sqrt(1 + (b / c) ** 2), 6),
        (lambda a, b, c: a * np.exp(-0.3 * b / c), 4),
        (lambda a, b, c: a + b * np.cos(3.7 * c), 4),
        (lambda a, b, c: (a - b) / (c + 2.5), 4),
    ],
)
def test_a_formula_is_found_exactly_and_holds_outside_its_data(formula, size):
    columns = uniform(4)
    graph = first_exact(*regression(columns, formula(*columns[:3])))
    assert graph.size <= size
    assert run_graph(graph, [40.0, 0.1, 9.0, -1.0]) == pytest.approx(
        [formula(40, 0.1, 9)], rel=1e-8
    )


def test_inputs_that_change_sign_keep_to_whole_powers():
    a, b = uniform(2, -2, 2)
    graph = first_exact(*regression([a, b], a**3 / (1 + b**2)))
    assert run_graph(graph, [-7.0, -3.0]) == pytest.approx([-34.3])


def test_only_the_operations_of_the_task_are_used():
    a, b = uniform(2)
    operations = ("add", "multiply", "divide", "scale", "constant", "sqrt", "index")
    graph = first_exact(*regression([np.stack([a, b], axis=1)], a**2.5 - 3 / b, operations))
    assert {node.op for node in graph.nodes} <= set(operations)


def test_noise_leaves_exponents_whole_and_adds_no_term():
    a, b, c = uniform(3, rows=40)
    noise = 1 + 0.01 * np.random.default_rng(2).normal(size=40)
    (best, *_) = grown(*regression([a, b, c], 0.7 * a / b**2 * noise), price=0.08, work=1e5)
    assert sorted(node.op for node in best.graph.nodes) == ["divide", "multiply", "scale"]


@pytest.mark.parametrize("metric", ["absolute", "huber"])
def test_a_robust_metric_passes_over_outliers(metric):
    a, b = uniform(2)
    target = 2 * a * b + 80 * (np.arange(200) % 10 == 0)
    best, *_ = grown(*regression([a, b], target, metric=METRICS[metric](0.1)), work=1e5)
    assert run_graph(best.graph, [3.0, 3.0]) == pytest.approx([18], rel=0.01)


def test_a_graph_from_elsewhere_gets_its_numbers_in_float64():
    a, b = uniform(2)
    problem, data = regression([a, b], np.tanh(a - 1.25 * np.sin(2.5 * a * b)))
    rough = "import numpy as np\ndef f(a, b): return np.tanh(a - 1.2 * np.sin(2.49 * a * b))"
    best, *_ = grown(problem, data, [lift_candidate(rough, problem)], work=0)
    assert (best.loss < 1e-26, best.graph.size) == (True, 6)


def test_a_job_repeats_exactly():
    problem, data = regression(uniform(2), np.abs(np.subtract(*uniform(2))) % 2)
    first, second = (grown(problem, data, work=6e4, price=0.01) for _ in range(2))
    assert first == second
    assert len(first) > 1


def awkward_column(rng, rows):
    values = rng.normal(size=rows)
    kinds = [values, np.exp(3 * values), values * 0, values * 0 + 2, values > 0, np.rint(values)]
    kinds += [1e9 + values, np.abs(values) * 1e100, values * 1e-100, -np.exp(values)]
    return kinds[rng.integers(len(kinds))].astype(float)


@pytest.mark.parametrize("seed", range(24))
def test_on_any_table_a_survivor_has_the_loss_that_it_claims(seed):
    rng = np.random.default_rng(seed)
    rows = int(rng.choice([1, 2, 7, 40, 150]))
    columns = [awkward_column(rng, rows) for _ in range(rng.choice([1, 2, 3, 30]))]
    target = awkward_column(rng, rows) * (columns[0] if seed % 2 else 1) ** int(
        abs(columns[0]).max() < 1e9
    )
    operations = EVERYTHING if seed % 3 else ("add", "multiply", "scale", "constant")
    metric = METRICS[rng.choice(list(METRICS))]()
    problem, data = regression(columns, target, operations, metric=metric)
    shapes = {"inputs": problem.input_shapes, "outputs": [()]}
    starts = [random_graph(rng, **shapes, operations=(*EVERYTHING, "abs")) for _ in range(seed % 4)]
    survivors = grown(problem, data, starts, work=7e4, price=rng.choice([0.01, 0.3]))
    assert survivors or starts
    for one in survivors:
        assert Graph.from_json(one.graph.to_json()) == one.graph
        loss = metric.penalty(run_graph(one.graph, columns)[0] - target).mean()
        rounding = metric.penalty(1e-9 * target).mean()
        assert one.loss == pytest.approx(loss, rel=1e-4, abs=rounding)

"""The sandbox's loss for a written program is the loss of its exported file in a plain loop."""

import random
from dataclasses import replace

import numpy as np
import pytest

from evolver.core.dataset import Dataset
from evolver.core.operations import HelperType
from evolver.core.problem import Helper, Problem
from evolver.export.source import exported_source
from evolver.graph.lift import lift
from evolver.scoring.python_scorer import PythonScorer
from evolver.scoring.scorers import open_sandbox
from evolver.store.program import Program
from sandbox.gate import admit
from sandbox.worker import memory
from tests.support.random_graphs import run_source

SHAPES = dict.fromkeys(("x", "p", "z", "q"), (2,))
FILTER = Problem(SHAPES, ("x", "p", "z", "q"), ("x", "p"), {"x": np.zeros(2), "p": np.ones(2)}, "x")
ROWS = Problem(SHAPES, ("z", "q"), ("x",), scored="x")
LAPS, STEPS = 3, 4
SEEN = np.random.default_rng(0).normal(size=(LAPS, STEPS, 2))

# Each is the text before the function, its further parameters, and a body that sets x.
REMEMBERING = {
    "global": ("n = 0", "", "global n; n += 1; x = z * n"),
    "unbound global": (
        "",
        "",
        "global n\n    try: n += 1\n    except NameError: n = 1\n    x = z * n",
    ),
    "list": ("seen = []", "", "seen.append(z); x = np.mean(seen, axis=0)"),
    "dict": ("d = {0: 0}", "", "d[0] += 1; x = z * d[0]"),
    "default": ("", ", total=np.zeros(2)", "total += z; x = total"),
    "constant": ("C = np.zeros(2)", "", "view = C[:]; view += z; x = C + 0"),
    "out by position": ("C = np.zeros(2)", "", "x = np.add(C, z, C) + 0"),
    "nested in a tuple": ("T = ([0],)", "", "(T + ())[0][0] += 1; x = z * T[0][0]"),
    "bound method": ("a = []\npush = a.append", "", "push(1); x = z * len(a)"),
    "closure": (
        "def make():\n    n = 0\n    def count():\n        nonlocal n\n        n += 1\n"
        "        return n\n    return count\ncount = make()",
        "",
        "x = z * count()",
    ),
    "generator": ("g = (i for i in range(99))", "", "x = z * next(g)"),
    "iterator": ("g = iter(range(99))", "", "x = z * next(g)"),
    "numpy's stream": ("", "", "x = z + np.random.normal(size=2)"),
    "python's stream": ("", "", "x = z + random.random()"),
    "unseeded generator": ("rng = np.random.default_rng()", "", "x = z + rng.normal(size=2)"),
}
FORGETFUL = {
    "constants": ("K = np.array([0.5, 0.25])\nL = [K, 2]", "", "x = x + L[0] * (z - x)"),
    "writes to an input": ("K = np.ones(2)", "", "q += K * z; x = q * 1"),
    "writes by position": ("", "", "np.multiply(q, 2, q); x = q + z"),
    "sorts an input": ("", "", "x = q * z; q.sort()"),
    "aliased outputs": ("", "", "x += z; x = p = x + p"),
    "returns a list": ("", "", "x = x * 2; x = [x[-1] + z[0], len(x)]"),
    "empty": ("", "", "x = np.empty(2); x += z + np.empty_like(z)"),
}


@pytest.fixture(scope="module")
def box():
    with open_sandbox("local") as sandbox:
        yield sandbox


@pytest.fixture(autouse=True)
def own_random_streams():
    states = random.getstate(), np.random.get_state()
    yield
    random.setstate(states[0])
    np.random.set_state(states[1])


def written(parts, problem=FILTER):
    before, parameters, body = parts
    signature, results = ", ".join(problem.inputs) + parameters, ", ".join(problem.outputs)
    return f"{before}\ndef f({signature}):\n    {body}\n    return {results}\n"


def exported(source, problem):
    admitted = admit(source, inputs=len(problem.inputs), outputs=len(problem.outputs))
    return exported_source(Program("key", admitted.source, None, 1, 1.0, 1.0, "llm"), problem)


def loaded(source):
    scope = {"np": np}
    exec(source, scope)  # This file's own programs.
    return scope


def in_sandbox(box, source, problem=FILTER, seen=SEEN, **options):
    laps, steps, _ = seen.shape
    constants = {"q": np.tile([2.0, 1.0], (laps, 1))}
    observed = seen.reshape(-1, 2)
    data = Dataset(np.full(laps, steps), {"z": observed}, constants, 0 * observed, np.ones(laps))
    score = PythonScorer(box, problem, data).score(source, trace=True, **options)
    assert score.verdict.loss is not None, score.verdict
    return score.estimates


def in_plain_loop(step):
    estimates, q = [], np.array([2.0, 1.0])
    for lap in SEEN.copy():
        x, p = np.zeros(2), np.ones(2)
        for z in lap:
            np.full(2, np.nan)  # leaves memory for np.empty to find
            x, p = step(x, p, z, q)
            estimates.append(x)
    return np.array(estimates)


@pytest.mark.parametrize("name", [*REMEMBERING, *FORGETFUL])
def test_the_export_gives_the_sandboxs_estimates(box, name):
    source = written((REMEMBERING | FORGETFUL)[name])
    estimates, export = in_sandbox(box, source), exported(source, FILTER)
    assert np.array_equal(estimates[-STEPS:], in_sandbox(box, source, seen=SEEN[-1:]))
    assert np.array_equal(in_plain_loop(loaded(export)["step"]), estimates)
    assert np.array_equal(in_sandbox(box, export), estimates)
    assert ("def reset" in export) == (name in REMEMBERING)


@pytest.mark.parametrize("name", ["global", "default", "numpy's stream"])
def test_the_rows_of_a_regression_learn_nothing_from_each_other(box, name):
    source, rows = written(REMEMBERING[name], ROWS), np.ones((3, 1, 2))
    estimates = in_sandbox(box, source, ROWS, rows)
    assert (estimates == estimates[0]).all()
    evaluate = loaded(exported(source, ROWS))["evaluate"]
    assert np.array_equal([evaluate(z, z) for (z,) in rows], estimates)


def test_the_cases_of_a_custom_referee_learn_nothing_from_each_other(box):
    referee = "def play(candidate, case):\n    return sum(candidate(z, z)[0] for z in case['z']), 1"
    problem = Problem(SHAPES, ("z", "q"), ("x",), referee=referee)
    source = written(REMEMBERING["global"], problem)
    assert in_sandbox(box, source, problem, np.ones((3, 2, 2))).tolist() == [3, 3, 3]
    scope, ones = loaded(exported(source, problem)), np.ones(2)
    assert [scope["evaluate"](ones, ones)[0] for _ in range(2)] == [1, 2]
    scope["reset"]()
    assert scope["evaluate"](ones, ones)[0] == 1


@pytest.mark.parametrize("place", ["f", "np"])
def test_attributes_do_not_carry_over_without_the_gate(box, place):
    source = written(("", "", f"{place}.n = getattr({place}, 'n', 0) + 1; x = p * {place}.n"))
    assert in_sandbox(box, source, unrestricted=True)[:, 0].tolist() == [1, 2, 3, 4] * LAPS


@pytest.mark.parametrize("name", FORGETFUL)
def test_a_program_without_memory_keeps_lock_step(name):
    source = written(FORGETFUL[name])
    assert not memory.names_process_state(source)
    assert in_plain_loop(memory.watched(loaded(source)["f"])).shape == (LAPS * STEPS, 2)


def test_the_time_limit_covers_all_of_a_programs_processes(box):
    source = written(("", "", "global n; n = sum(range(5_000_000)); x = z"), ROWS)
    data = Dataset(
        np.ones(200, int), dict.fromkeys("zq", np.ones((200, 2))), {}, None, np.ones(200)
    )
    verdict = PythonScorer(box, ROWS, data, {"cpu_seconds": 0.3}).score(source).verdict
    assert "CPU" in verdict.detail


V = (2,)
PROBLEM = Problem(
    shapes={"x": V, "z": V},
    inputs=("x", "z"),
    outputs=("x",),
    state={"x": np.zeros(2)},
    scored="x",
    helpers=(
        Helper("double", "def double(v):\n    return 2 * v\n", (V,), V),
        Helper("g", "def g(v):\n    return double(v) + 1\n", (V,), V),
        Helper("unused", "def unused(v):\n    return v\n", (V,), V),
    ),
)
INPUTS = [np.array([3.0, 1.0]), np.array([10.0, 20.0])]


def as_written(source):
    admitted = admit(source, inputs=2, outputs=1, provided=["g"])
    return Program(admitted.digest, admitted.source, None, admitted.size, 1.0, 1.0, "llm")


def test_a_graph_is_exported_with_the_helpers_that_its_helpers_call():
    graph = lift("def f(a, b): return g(a) + b", [V, V], [V], {"g": HelperType((V,), V)})
    source = exported_source(Program.from_graph(graph, 1.0, 1.0, "cgp"), PROBLEM)
    assert source.endswith("def step(x, z):\n    x = g(x) + z\n    return x\n")
    assert "unused" not in source
    assert run_source(source, INPUTS, "step")[0].tolist() == [17, 23]


def test_written_code_gets_the_tasks_names_and_its_helpers():
    program = as_written("def f(a, b):\n    c = np.sort(g(a))\n    c = c + a + b\n    return c")
    source = exported_source(program, PROBLEM)
    assert source.startswith("import numpy as np\n")
    assert "def step(x, z):\n    new_x = np.sort(g(x))" in source
    assert run_source(source, INPUTS, "step")[0].tolist() == [16, 28]


def test_task_names_cannot_capture_the_programs_own():
    program = as_written("def f(a, b):\n    c = np.sort(a)\n    return c + max(b) + g(a)")
    for names in (("v1", "max"), ("i2", "i1"), ("g", "np"), ("step", "lambda")):
        source = exported_source(program, replace(PROBLEM, inputs=names))
        entry = source.rpartition("def ")[2].partition("(")[0]
        assert run_source(source, INPUTS, entry)[0].tolist() == [28, 26]

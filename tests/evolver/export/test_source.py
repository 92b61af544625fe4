from dataclasses import replace

import numpy as np

from evolver.core.operations import HelperType
from evolver.core.problem import Helper, Problem
from evolver.export.source import exported_source
from evolver.graph.lift import lift
from evolver.store.program import Program
from sandbox.gate import admit
from tests.support.random_graphs import run_source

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


def written(source):
    admitted = admit(source, inputs=2, outputs=1, provided=["g"])
    return Program(admitted.digest, admitted.source, None, admitted.size, 1.0, 1.0, "llm")


def test_a_graph_is_exported_with_the_helpers_that_its_helpers_call():
    graph = lift("def f(a, b): return g(a) + b", [V, V], [V], {"g": HelperType((V,), V)})
    source = exported_source(Program.from_graph(graph, 1.0, 1.0, "cgp"), PROBLEM)
    assert source.endswith("def step(x, z):\n    x = g(x) + z\n    return x\n")
    assert "unused" not in source
    assert run_source(source, INPUTS, "step")[0].tolist() == [17, 23]


def test_written_code_gets_the_tasks_names_and_its_helpers():
    program = written("def f(a, b):\n    c = np.sort(g(a))\n    c = c + a + b\n    return c")
    source = exported_source(program, PROBLEM)
    assert source.startswith("import numpy as np\n")
    assert "def step(x, z):\n    new_x = np.sort(g(x))" in source
    assert run_source(source, INPUTS, "step")[0].tolist() == [16, 28]


def test_task_names_cannot_capture_the_programs_own():
    program = written("def f(a, b):\n    c = np.sort(a)\n    return c + max(b) + g(a)")
    for names in (("v1", "max"), ("i2", "i1"), ("g", "np"), ("step", "lambda")):
        source = exported_source(program, replace(PROBLEM, inputs=names))
        entry = source.rpartition("def ")[2].partition("(")[0]
        assert run_source(source, INPUTS, entry)[0].tolist() == [28, 26]

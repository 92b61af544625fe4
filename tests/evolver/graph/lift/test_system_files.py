"""Files of equations, as engineers write them, lift with their constants as inputs."""

import ast
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from evolver.core.derivatives import jacobian
from evolver.graph.lift import NotLiftable, lift_function, top_level_values
from tests.support.random_graphs import run_graph, run_source

FILE = '''"""A cell."""
from __future__ import annotations
import numpy as np
from math import pi, erf
from numpy.typing import NDArray
Vector = NDArray[np.float64]
N = 2
GAIN, LAGS = 0.5, [1.0, 4.0]
TWICE: float = 2 * GAIN
TABLE = np.zeros(3)
TABLE[1:] = [1, 3]
TOP = 6.0
ON, NAME, NEVER = True, "cell", np.inf

def move(x: Vector, dt, *, gain=GAIN) -> Vector:
    if dt < 0:
        raise ValueError(f"{dt} is negative")
    volts = np.interp(x[0], np.linspace(0, TOP, 3), TABLE)
    dt, count, name = dt / 2, 3, NAME
    unused = x * LAGS
    return volts * gain, TWICE * dt, True

def sized(x):
    return np.zeros(N)

def indexed(x):
    return x[N - 1] + LAGS[N - 1]

def looped(x):
    return sum(x for _ in range(N))

if __name__ == "__main__":
    TOP = 7
    print(move(np.ones(2), 1))
'''
MODULE = ast.parse(FILE)


def test_the_top_of_a_file_gives_its_finite_numbers():
    values = {name: value.tolist() for name, value in top_level_values(MODULE).items()}
    expected = {"N": 2, "GAIN": 0.5, "LAGS": [1, 4], "TWICE": 1, "TABLE": [0, 1, 3], "TOP": 6}
    assert values == expected


def test_free_names_are_inputs_and_locals_are_outputs():
    free = {"TABLE": (3,), "GAIN": (), "TOP": (), "LAGS": (2,)}
    graph, places = lift_function(MODULE, "move", [(2,), ()], free)
    outputs = run_graph(graph, [[3.0, 1.0], 4.0, [0.0, 10.0, 30.0], 3.0, 4.0, [5.0, 6.0]])
    assert outputs[0].tolist() == [60, 12, 1]
    found = {name: outputs[place].tolist() for name, place in places.items()}
    assert found == {"volts": 20, "count": 3, "unused": [15, 6]}


@pytest.mark.parametrize(("entry", "line"), [("sized", 24), ("indexed", 27), ("looped", 30)])
def test_a_size_cannot_be_free(entry, line):
    lift_function(MODULE, entry, [(2,)])
    with pytest.raises(NotLiftable, match=f"line {line}: .* fixed whole number"):
        lift_function(MODULE, entry, [(2,)], {"N": ()})


SYSTEMS = re.findall(
    r"#### (\w+) (\d+)\n([^#]*)", Path(__file__).with_name("systems.txt").read_text()
)


@pytest.mark.parametrize(("name", "states", "source"), SYSTEMS, ids=[one[0] for one in SYSTEMS])
def test_a_system_has_numpys_values_and_slopes(name, states, source):
    module, states = ast.parse(source), int(states)
    values = top_level_values(module)
    free = {name: value.shape for name, value in values.items()}
    graph, _ = lift_function(module, "move", [(states,), ()], free)
    slopes = jacobian(replace(graph, outputs=graph.outputs[:1]), 0)

    def move(x):
        return np.ravel(run_source(source, [x, 0.05], "move"))

    for x in np.random.default_rng(0).normal(size=(2, states)):
        inputs = [x, 0.05, *values.values()]
        np.testing.assert_allclose(run_graph(graph, inputs)[0], move(x), rtol=1e-9)
        steps = [(move(x + h) - move(x - h)) / 2e-6 for h in 1e-6 * np.eye(states)]
        np.testing.assert_allclose(run_graph(slopes, inputs)[0].T, steps, 1e-5, 1e-6)


def test_a_branch_that_divides_by_zero_spoils_no_slope_of_the_other():
    graph, _ = lift_function(ast.parse(SYSTEMS[0][2]), "move", [(5,), ()])
    slopes = run_graph(jacobian(graph, 0), [np.array([0, 0, 2.0, 0, 0]), 1.0])[0]
    assert slopes[:2].tolist() == [[1, 0, 1, 0, 0], [0, 1, 0, 2, 0]]


def test_a_varying_power_is_numpys():
    graph, _ = lift_function(ast.parse("N = 2\ndef f(x): return x ** N"), "f", [(5,)], {"N": ()})
    base = np.array([-2.0, 0.0, 0.5, 3.0, np.nan])
    for exponent in (-2.0, -1.0, 0.5, 1.0, 2.0, 2.5, 3.0):
        with np.errstate(all="ignore"):
            np.testing.assert_allclose(run_graph(graph, [base, exponent])[0], base**exponent)
    assert run_graph(graph, [base, 0.0])[0][:4].tolist() == [1, 1, 1, 1]
    slopes = run_graph(jacobian(graph, 1), [np.arange(5.0), 1.5])[0]
    np.testing.assert_allclose(slopes, [0, *(n**1.5 * np.log(n) for n in range(1, 5))])


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("def f(x):\n return np.linalg.eig(x)", "line 2: np.linalg.eig is not supported"),
        ("def f(x):\n return [x[0],\n  mass,\n  1]", "line 3: the name 'mass' is not defined"),
        ("def g():\n return [1, 2, 3]\ndef f(x):\n return x + g()", r"line 4: .*\(2,\) and \(3,\)"),
        ("def g(x):\n return x[5]\ndef f(x):\n return g(x)", "line 2: index 5 .* length of 2"),
        ("from math import erf\ndef f(x):\n return erf(x)", "line 3: math.erf is not supported"),
        ("K = sorted([2, 1])\ndef f(x):\n return K * x", "line 1: sorted is not supported"),
        ("def f(x):\n a, b, c = x\n return a", "line 2: 2 values are unpacked into 3 names"),
        ("def f(x):\n x[0] = 1", "line 2: f returns nothing"),
        ("def f(x):\n raise NotImplementedError", "line 2: f always raises"),
        ("\ndef f(x, dt):\n return x", r"line 2: the call does not match f\(x, dt\)"),
        ("def g(x):\n return x", "no function f"),
    ],
)
def test_an_error_names_its_line_and_cause(source, message):
    with pytest.raises(NotLiftable, match=message):
        lift_function(ast.parse(source), "f", [(2,)])

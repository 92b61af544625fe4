"""An `if` on data becomes a selection, and the graph still computes what Python does."""

import random

import numpy as np
import pytest

from evolver.graph.lift import NotLiftable, lift
from evolver.graph.render.printing import to_source
from tests.evolver.graph.lift.test_lifting import INPUTS, V, program
from tests.support.random_graphs import random_inputs, run_graph, run_source


def assert_agrees(body, seeds=12):
    source = program(body)
    samples = [random_inputs(np.random.default_rng(seed), INPUTS) for seed in range(seeds)]
    graph = lift(source, INPUTS, [np.shape(one) for one in run_source(source, samples[0])])
    printed = to_source(graph)
    for inputs in samples:
        expected = np.hstack(run_source(source, inputs))
        for got in (run_graph(graph, inputs), run_source(printed, inputs)):
            np.testing.assert_allclose(np.hstack(got), expected, 1e-9, 1e-12, err_msg=source)


@pytest.mark.parametrize(
    "body",
    [
        "if s > 0:\n x = z\nreturn x",
        "if s > 1:\n k = 1\nelif -0.5 < s <= x[0]:\n k = 2.5\nelse:\n k = s\nreturn k * x",
        "flag = max(s, 0.0)\nif flag:\n x = x + 1\nif not flag:\n z = z * 2\nreturn x, z",
        "if s > 0 and x[0] > 0 or not z[0] > 0:\n return x, s\nreturn z, 1",
        "return (max(s, 0) or x[0]) + (max(z[0], 0) and 3)",
        "a, b = (x, 1) if s > 0 else (z, s)\nreturn a * b",
        "if s > 0:\n unread = H\nelse:\n unread = x\n other = 1\nreturn x",
        "y = x\nif s > 0:\n y[1] -= 2 * np.pi\nelse:\n x *= 2\nreturn x + y",
        "def wrap(v):\n if v[0] < 0:\n  return\n v[0] = 7\nwrap(x)\nwrap(z)\nreturn x + z",
        "if s > 0:\n x[0] = 1\n if z[0] > 0:\n  return x\nx[1] = 2\nreturn x",
        "if s > 0:\n pass\nelse:\n return [1, s]\nreturn x",
        "for a in x:\n if a > 0:\n  return a\nreturn s",
        "if s > 0:\n x = z.copy()\nx[0] = 3\nreturn x + z",
        "def bump():\n x[0] = 1\n return x\nreturn (bump() if s > 0 else z) + x",
        "if s <= 0:\n return x\nreturn np.sqrt(s) * x + np.log(s)",
        "k = max(s, 0)\nif k == 0:\n return x\nreturn np.linalg.solve(k * A, x) / k",
        "k = max(s, 0)\nreturn np.linalg.inv(k * A) @ x if k else x",
        "if x[:1] > 0:\n s = 2\nreturn s",
        "y = []\nfor a in x:\n if a < 0:\n  a = -2 * a\n y.append(a)\nreturn np.array(y)",
    ],
)
def test_a_branch_computes_what_python_does(body):
    assert_agrees(body)


@pytest.mark.parametrize(
    ("body", "reason"),
    [
        ("if s > 0:\n y = z\nreturn y", "line 6: 'y' is set in only one branch"),
        ("if s > 0:\n x = A\nreturn x", r"line 6: 'x' is an array of shape \(2, 2\) .* \(2,\)"),
        ("if s > 0:\n return A\nreturn x", r"line 5: .* returns an array of shape \(2, 2\)"),
        ("if s > 0:\n return x", "line 5: .* and nothing on another"),
        ("if x > 0:\n x = z\nreturn x", r"line 4: .* shape \(2,\); use np.where"),
        ("if s > 0:\n raise ValueError\nreturn x", "line 5: Raise"),
        ("y = [s]\nif s > 0:\n y.append(1)\nreturn x", "line 6: .* list is changed"),
        ("y = z\nif s > 0:\n y = x\nx[0] = 1\nreturn y", "another view"),
        ("y = np.array([1, 2])\nif s > 0:\n y = x\ny[0] = s\nreturn y", "written to"),
    ],
)
def test_a_branch_that_cannot_be_merged_is_refused(body, reason):
    with pytest.raises(NotLiftable, match=reason):
        lift(program(body), INPUTS, [V], is_candidate=True)


def random_block(rng, depth):
    def scalar():
        return rng.choice(["s", "t", "x[0]", "z[1]", "y[1]", "A[0, 1]", "0.3"])

    def vector():
        return rng.choice("xyz")

    def test():
        forms = [
            "{} < {}",
            "not {} > {} + 0.1",
            "-1 < {} < {}",
            "{} > 0 and {} < 1",
            "{} > 1 or {}",
        ]
        return rng.choice(forms).format(scalar(), scalar())

    lines = []
    for _ in range(rng.randint(1, 3)):
        if depth and rng.random() < 0.6:
            for head in [f"if {test()}:", f"elif {test()}:", "else:"][: rng.randint(1, 3)]:
                lines += [head, *(f" {line}" for line in random_block(rng, depth - 1))]
            continue
        choices = [
            f"t = {scalar()} - 0.7 * {scalar()}",
            f"s += {scalar()}",
            f"{vector()} = {vector()} * {scalar()}",
            f"{vector()} = {vector()}",
            f"{vector()}[{rng.randint(0, 1)}] -= {scalar()}",
            f"{vector()} += A[0]",
            f"A[:, 1] = {vector()}",
            f"return {vector()}, {scalar()}",
        ]
        lines.append(rng.choice(choices))
    return lines


def test_random_branches_that_lift_keep_their_meaning():
    lifted = 0
    for seed in range(120):
        inner = ["t = s", *random_block(random.Random(seed), 2), "return x + y, s + t"]
        body = ["def g(x, y, z, s):", *(f" {line}" for line in inner)]
        body += ["y = x + z", "v, t = g(x, y, z, s)", "return v + 2 * x + 3 * y + A @ z, t"]
        try:
            assert_agrees("\n".join(body), seeds=6)
        except NotLiftable as error:
            assert "another view" in str(error)
        else:
            lifted += 1
    assert lifted > 60


def test_the_graph_grows_in_step_with_the_number_of_early_returns():
    step = " if P[0, 0] > {0}:\n  if s > {0}:\n   return P\n  P[1, 2] = s\n P = P @ P.T\n"
    sources = ("".join(map(step.format, range(count))) for count in (10, 20))
    graphs = [lift(f"def f(P, s):\n{one} return P", [(12, 12), ()], [(12, 12)]) for one in sources]
    assert len(graphs[1].nodes) <= 2 * len(graphs[0].nodes)

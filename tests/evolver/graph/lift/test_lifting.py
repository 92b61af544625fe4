import textwrap

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from evolver.core.operations import STREAM, HelperType
from evolver.graph.lift import NotLiftable, lift
from evolver.graph.render.printing import to_source
from sandbox.gate import admit
from tests.support.gate_fuzzer import mutant
from tests.support.honest_programs import HONEST_PROGRAMS, plain_python, run_filter
from tests.support.random_graphs import (
    is_well_behaved,
    random_graph,
    random_inputs,
    run_graph,
    run_source,
)

V, M = (2,), (2, 2)
INPUTS = [V, V, M, M, (3, 2), ()]


def program(body):
    if "return" not in body:
        body = f"return {body}"
    return "import math\nimport numpy as np\ndef f(x, z, A, B, H, s):\n" + textwrap.indent(
        body, " "
    )


EXPRESSIONS = """
np.dot(A, x) + A.dot(z) + np.matmul(B, x) + np.dot(s, x)
np.linalg.solve(A, B) + np.linalg.inv(A.transpose()) + np.transpose(B)
(np.eye(A.shape[0]) - A) @ np.identity(len(x)) + np.eye(x.size, dtype=A.dtype)
np.eye(3, 2) + H + np.zeros((3, 2)) + np.ones(2) + np.full(H.shape, s) + np.ones_like(H)
np.array([0.05 * x[0] ** 3 - 2 * x[0], 0.1 * np.sin(x[-1])])
np.array([[1, s], [x[0], A[1, 0]]]) @ np.array([x, z], dtype=float)
np.array([s]) + x ** -2 + np.abs(z) ** 1.5 + x ** 0 + np.square(x) + np.power(z, 3)
np.where(x > z, x, 0) + np.where(x <= 0.1, 1, z) + np.where(x >= z, s, 2) + np.where(x, 1, 2)
np.where((x > 0) & ~(z > 0) | (x < -1), x, z) + (x == x) * 1.0 + 2.0 * (x != z)
np.logical_and(x, z > 0) * 1.0 + np.logical_or(x > 0, z > 0) + np.logical_not(x > z)
np.clip(x, -0.5, 0.5) + z.clip(0, None) + np.clip(x, -np.inf, s) + np.sign(x)
np.linalg.norm(x) + np.linalg.norm(H) + np.linalg.norm(z, 1) + np.linalg.det(A)
H.mean() + np.trace(A) + np.sum(x) + x.var() + np.std(z) + H.max() + np.min(x) + (x > 0).sum()
H.sum(axis=0) + np.mean(A, axis=1) + np.diag(A) + np.diag(x) @ z + sum(H)
max(s, 0.1, x[0]) + min(x) + abs(s) + float(x[1]) + math.exp(s) * math.pi + math.tan(s)
x[:, None] @ z[None, :] + x.reshape(-1, 1) * z[np.newaxis] + np.outer(x, z)
H[:2] + H[1:, :] + A[::-1] + H[:, 0][:2] + A[:, 1:] + x[::-1]
H.reshape(2, 3).ravel()[1:3] + (A @ x.reshape(2, 1)).flatten() + x[:, None].squeeze()
np.concatenate([x, z[:1]]) + np.hstack((s, x)) + np.stack([x, z, x])[:, 0]
np.linalg.matrix_power(A, 3) + np.linalg.multi_dot([A, B, A])
x if s > 0 and not x[0] > 1 else z
np.array([x[i] * z[1 - i] for i in range(2)]) + [0.5] * 2
np.abs(z) ** 0.37 + x ** 9 + np.arcsin(np.tanh(x)) + np.arccos(np.tanh(z)) + np.arctan(x)
(2 ** 3 - 7 // 2) / np.sqrt(2.0) * x / 4 + np.hypot(x, z) + np.log1p(x * x)
math.hypot(s, 3) + math.hypot(*x, s) + np.hypot(*A) + np.hypot(H, s)[0] + np.true_divide(x, 2)
np.polyval([2, 0, -1.5, 1], x) + np.polyval(z, s) + np.polyval([s], x) + np.polyval(x=A, p=(1, s))
np.sinh(x) + np.cosh(z) + np.arcsinh(x) + np.arctanh(np.tanh(z)) + math.acosh(2 + s * s)
np.sinc(x) + np.sinc(0 * z) + np.log10(x * x) + np.log2(z * z) + np.expm1(x) + np.cbrt(z)
np.copysign(x, z) + np.fabs(x) + np.fmod(5 * x, z) + math.remainder(5 * s, 0.7) + np.exp2(x)
np.rint(3 * x) + np.round(z, 1) + round(4 * s) + int(3 * s) + np.round([0.5, 1.5]) + np.trunc(3 * z)
np.heaviside(x, 0.5) + np.logaddexp(x, z) + math.log(s * s, 3) + math.dist(x, z) + 10 ** x
np.block([[A, x[:, None]], [z, s]]) + np.linalg.det(np.c_[H, H[:, 0] ** 2]) + np.diag(x, -1)
np.vstack([A, x]) + np.column_stack([H[:, 1], np.r_[s, x]]) + np.concatenate([B, [z]], axis=0)
np.kron(A, B) + np.kron(x, z) + np.tile(x, 2) + np.repeat(z, 2) + np.hstack([A, B])[1]
np.stack([x, z], axis=1) + np.roll(A, 1, axis=0) + np.flip(B) + np.triu(A) + np.atleast_2d(x)
np.append(x, s) + np.cumsum(H)[:3] + np.diff(np.append(A, s))[:3] + np.delete(A, 1)
np.prod(H) + np.inner(x, z) + np.inner(A, B) + np.atleast_1d(s) + np.arange(0, 1, 0.5)
H[[2, 0]] + H[np.ix_([0, 2], [1, 0])] + H[[0, 1], [1, 0]] + x[np.array([1, 1])] + A[..., 0]
H / np.linalg.norm(H, axis=1, keepdims=True) + np.linalg.norm(H, axis=0) + x ** np.arange(2)
np.array([*x, s]) + sum(a * b for a in x for b in reversed(z)) + {"k": 2}["k"] * np.any(x > 0)
np.radians(x) + math.degrees(s) + np.rad2deg(z) * math.tau + np.arange(1, 3) * np.linspace(1, 3, 2)
"""
BODIES = [
    "a, b = x\n(c, d), e = z, s\nreturn a * b + c * d * e",
    "y = x\ny += z\nreturn x",
    "y = x.copy()\ny += z\nreturn x + y",
    "y = np.asarray(x)\ny *= 2\nw = np.array(x)\nw -= z\nreturn x + w",
    "t = s\nt += 1\nreturn s * t",
    "t = np.where(s > 0, s, 1.0)\nu = t\nu += 1\nreturn t",
    "first = x[0]\nx[0] = 5\nx[1] += first\nreturn x",
    "C = np.zeros((2, 2))\nC[0, 1] = s\nC[1] = x\nC[:, 0] *= 2\nreturn C",
    "x[x > 0] = 1\nz[z < 0] -= s\nreturn x + z",
    "def bump(v, by=2):\n v += by\nbump(x)\nbump(by=s, v=x)\nreturn x",
    "first, *rest = H\n*_, last = x.tolist()\nreturn first + rest[1] * last",
    "C = np.empty((3, 3))\nC[:2, 1:] = A\nC[:, 0] = s\nC[2, [2, 1]] = x\nC[0][1] += 1\nreturn C",
    "row, column = H[0], H[1:, 1]\nH *= 2\ncolumn[0] = s\nrow /= 3\nreturn H + row + column",
    "copy = x[[0, 1]]\ncopy[0] = 1\nreturn x + copy",
    "y = [0.0] * 2\nfor i in np.arange(2):\n y[1] += x[i]\nreturn np.array(y + [s])",
    "assert x.ndim == 1\nreturn x",
    "twice = lambda v: 2 * v\ny: float = twice(x)\nreturn y",
    "for i in range(3):\n x = A @ x + i\nreturn x",
    "total = 0\nfor i, (a, b) in enumerate(zip(x, z)):\n total += i + a * b\nreturn total",
    "if x.ndim == 2:\n return z\nelif s is None:\n return A\nreturn x",
    "from numpy.linalg import inv\nimport numpy.linalg as la\nreturn inv(A) + la.inv(B)",
]


@pytest.mark.parametrize("body", EXPRESSIONS.strip().splitlines() + BODIES)
def test_the_graph_computes_what_numpy_does(body):
    for seed in range(4):
        inputs = random_inputs(np.random.default_rng(seed), INPUTS)
        (expected,) = run_source(program(body), inputs)
        graph = lift(program(body), INPUTS, [np.shape(expected)])
        np.testing.assert_allclose(run_graph(graph, inputs)[0], expected, rtol=1e-9)


@pytest.mark.parametrize(
    ("body", "reason"),
    [
        ("while s > 0:\n s = s - 1\nreturn x", "line 4: While"),
        ("np.sort(x)", "np.sort is not"),
        ("x @ H", "matmul cannot take"),
        ("A", r"shape \(2, 2\) instead of \(2,\)"),
        ("x[2] * x", "out of range"),
        ("x + np.inf", "finite"),
        ("x[x > 0]", "index must be"),
        ("(x > 0) + (z > 0)", "booleans"),
        ("np.array(x, dtype='int')", "float64"),
        ("np.sum(A, axis=0, initial=1)", "initial"),
        ("np.stack([x], dtype=1)", "dtype"),
        ("np.round(x)", "rounds"),
        ("C = A.T\nC += B\nreturn A @ x", "another view"),
        ("a = np.flip(x)\nx[0] = 1\na[:] = 2\nreturn x", "another view"),
        ("row, _ = A\nA += B\nreturn row", "another view"),
        ("for a in x[:]:\n x[1] = a + 1\nreturn x", "looped over"),
        ("y = x if s > 0 else z\ny += 1\nreturn x", "another view"),
        ("y = np.array([1, 2])\ny[0] = s\nreturn y", "truncated"),
        ("np.full_like(np.array([1, 2]), 0.5)", "truncate"),
        ("x += A\nreturn x", "cannot be written"),
        ("x[x > 0] += z\nreturn x", "mask"),
        ("for a in x:\n x[1] = a + 1\nreturn x", "looped over"),
    ],
)
def test_what_a_graph_cannot_do_is_refused_with_the_reason(body, reason):
    with pytest.raises(NotLiftable, match=reason):
        lift(program(body), INPUTS, [V], is_candidate=True)


@pytest.mark.parametrize(
    "source",
    [
        "total = np.zeros(2)\ndef f(x):\n total[:] += x\n return total",
        "def f(x, total=np.zeros(2)):\n total += x\n return total",
    ],
)
def test_state_kept_between_calls_is_refused(source):
    with pytest.raises(NotLiftable, match="outlives"):
        lift(source, [V], [V])


@pytest.mark.timeout(30)
@pytest.mark.parametrize(
    "body",
    [
        "9 ** 9 ** 9 ** 9 * x",
        "n = 3\nfor i in range(60):\n n = n * n\nreturn x",
        "np.zeros((10**9, 10**9))",
        "np.eye(10**6)",
        "[0] * 10**12",
        "'a' * 10**12",
        "x" + " + x" * 20_000,
        "(" * 5000 + "x" + ")" * 5000,
        "-" * 50_000 + "x",
        "x\0",
        "x # " + "a" * 200_000,
        "f(x, z, A, B, H, s)",
        "for i in range(10**15):\n pass\nreturn x",
        "[[[[[0 for a in range(64)] for b in range(64)] for c in range(64)] for d in range(64)]]",
        "for i in range(60):\n x = np.hstack((x, x))\nreturn x",
        "t = 1\nfor i in range(60):\n t = [t, t]\nreturn np.array(t)",
        "np.tile(A, [60] * 9)",
        "np.diag(x, 10**6)",
        "np.kron(np.eye(64) * s, np.eye(64))",
        "np.arange(0, 1e9, 1e-3)",
        "t = [1]\nfor i in range(60):\n t = [*t, *t] + t\nreturn x",
        "a, b = x\nfor i in range(60):\n a, b = (a, a), (b, b)\nreturn a if s else b",
        "C = np.eye(64) * s\nfor i in range(64):\n C[:, i] = s\nreturn x",
    ],
    ids=lambda body: repr(body[:24]),
)
def test_hostile_source_is_refused_with_bounded_work(body):
    with pytest.raises(NotLiftable):
        lift(program(body), INPUTS, [V], is_candidate=True)


def test_the_source_is_never_run(tmp_path):
    mark = tmp_path / "mark"
    with pytest.raises(NotLiftable):
        lift(f"open({str(mark)!r}, 'w')\ndef f(x): return x", [V], [V])
    assert not mark.exists()


def test_constants_fold_and_unchecked_outputs_cost_nothing():
    source = "HALF = 1 / 2\ndef f(x, A): return A @ A, np.eye(2) @ (x * HALF * np.sqrt(16)) + 0"
    graph = lift(source, [V, M], [None, V])
    assert [(node.op, node.numbers) for node in graph.nodes] == [("scale", (2.0,))]
    assert graph.outputs == (None, 2)


def test_a_vector_of_varying_length_takes_only_elementwise_operations():
    source = "def f(item, bins):\n s = np.zeros_like(bins)\n s[bins - item < 0] = 2\n return s"
    inputs = [np.array(0.5), np.arange(3.0)]
    assert run_graph(lift(source, [(), STREAM], [STREAM]), inputs)[0].tolist() == [2, 0, 0]
    for use in ("bins.mean()", "len(bins)", "bins[0]", "bins.shape[0]"):
        with pytest.raises(NotLiftable):
            lift(f"def f(item, bins): return bins - {use}", [(), STREAM], [STREAM])


G = 'def g(v):\n    """Bends."""\n    return np.array([v[0] ** 3, np.sin(v[1])])\n'
SORT = "def g(v):\n    ordered = np.sort(v)\n    return ordered\n"


def operations(source, helper):
    graph = lift(source, [V, M], [V], {"g": HelperType((V,), V)}, {"g": helper})
    return [node.op for node in graph.nodes]


@pytest.mark.parametrize("helper", [G, SORT])
def test_a_helper_stays_one_node_even_where_the_file_has_its_own_copy(helper):
    caller = "def f(x, F):\n    return F @ g(x)\n"
    whole = f"import numpy as np\n{helper}{caller}"
    renamed = admit(whole, inputs=2, outputs=1).source
    for source in (caller, whole, renamed):
        assert operations(source, helper) == ["g", "matmul"]


def test_a_different_function_under_a_helpers_name_is_inlined():
    source = "def g(v): return np.tanh(v)\ndef f(x, F): return F @ g(x)"
    assert operations(source, G) == ["tanh", "matmul"]


@pytest.mark.slow
@settings(max_examples=300)
@given(st.integers(0, 2**32), st.booleans())
def test_a_printed_graph_lifts_back_to_the_same_function(seed, through_the_gate):
    rng = np.random.default_rng(seed)
    graph = random_graph(rng, nodes=int(rng.integers(2, 30)))
    inputs = random_inputs(rng, graph.inputs)
    assume(is_well_behaved(graph, inputs))
    source = to_source(graph)
    if through_the_gate:
        source = admit(source, inputs=6, outputs=2).source
    lifted = lift(source, graph.inputs, [graph.shape(wire) for wire in graph.outputs])
    for got, wanted in zip(run_graph(lifted, inputs), run_graph(graph, inputs), strict=True):
        assert got.shape == wanted.shape
        np.testing.assert_allclose(got, wanted, rtol=1e-6, atol=1e-8, err_msg=source)


def lifted_filter(source):
    try:
        return lift(source, [V, M, M, M, V, M], [None, M, None, None, None, V])
    except NotLiftable:
        return None


def test_filters_that_lift_from_models_styles_keep_their_meaning():
    lifted = 0
    for name, source in HONEST_PROGRAMS.items():
        normal = admit(source, inputs=6, outputs=6).source
        if graph := lifted_filter(normal):
            lifted += 1
            got = run_filter(lambda *inputs, graph=graph: run_graph(graph, inputs))
            np.testing.assert_allclose(got, run_filter(plain_python(normal, "f")), err_msg=name)
    assert lifted >= 10


@pytest.mark.filterwarnings("ignore::SyntaxWarning")
def test_mangled_programs_are_lifted_or_refused_but_raise_nothing_else():
    outcomes = {lifted_filter(mutant(seed)) is None for seed in range(500)}
    assert outcomes == {True, False}

import subprocess
from types import SimpleNamespace

import numpy as np
import pytest

from evolver.core.problem import Problem
from evolver.data.spec import CsvSpec
from evolver.export.equations.latex import document, escaped, latex
from evolver.export.equations.system import System, symbol, system_of
from evolver.graph.lift import lift_candidate
from evolver.task.step.task import load_task
from tests.support.c_filters import compiler
from tests.support.random_graphs import random_graph

V, M = (2,), (2, 2)
AWKWARD = [
    *("cost ($) & 5%_off", r"\input{x} ^~#", "}{", "<b>|</b>", "温度 °C", "a\n\nb\x00", "😀"),
    *("θ_1", "[x]", "^^5c", "µ", "é" * 300),
]


def task_of(shapes, csv=None):
    """Its one result, y, is the last of `shapes`."""
    return SimpleNamespace(problem=Problem(shapes, tuple(shapes)[:-1], ("y",), scored="y"), csv=csv)


def rows_of(system):
    return [f"{latex(one.left)} = {' '.join(map(latex, one.summands))}" for one in system.equations]


@pytest.mark.parametrize(
    ("written", "shape", "typeset"),
    [
        ("a * b / (2 * np.pi * a**0.5)", (), r"\frac{a \, b}{2 \, \pi \, \sqrt{a}}"),
        ("6.674e-11 * a / b**2", (), r"\frac{6.674 \times 10^{-11} \, a}{b^{2}}"),
        ("a - (a + b)**2", (), r"a - {(a + b)}^{2}"),
        ("-(a + b) * a", (), r"-a \, (a + b)"),
        ("(a / b)**2", (), r"{\left( \frac{a}{b} \right)}^{2}"),
        ("u @ np.linalg.inv(A)", V, r"A^{-\top} \, u"),
        ("a**(1 / 3)", (), "a^{1 / 3}"),
        ("u @ A @ v", (), r"u^{\top} \, A \, v"),
        ("u @ A @ A.T", V, r"A \, A^{\top} \, u"),
        ("(A @ u) @ v", (), r"{(A \, u)}^{\top} \, v"),
        ("a * u * (A @ v)", V, r"a \, u \odot (A \, v)"),
        ("np.outer(u, v) @ u", V, r"(u \, v^{\top}) \, u"),
        ("np.abs(u)[1]", (), r"| u | [1]"),
    ],
)
def test_an_expression_is_typeset_as_in_a_book(written, shape, typeset):
    task = task_of({"a": (), "b": (), "u": V, "v": V, "A": M, "y": shape})
    graph = lift_candidate(f"def f(a, b, u, v, A): return {written}", task.problem)
    assert rows_of(system_of(graph, task)) == [f"y = {typeset}"]


def test_a_new_state_has_a_prime_and_an_unchanged_one_no_equation():
    task = load_task("kalman-general")
    graph = lift_candidate("def f(x, F, P, Q, z, R): return F @ x, P", task.problem)
    system = system_of(graph, task)
    assert rows_of(system) == [r"x' = F \, x"]
    assert system.notes == ["A prime marks a variable's new value."]


@pytest.mark.parametrize(
    ("name", "typeset"),
    [
        ("x_pred", r"x_{\text{pred}}"),
        ("theta1", r"\theta_{1}"),
        ("delta_t", r"\Delta t"),
        ("pi", r"\text{pi}"),
        ("top_speed (m/s)", r"\text{top\_speed (m/s)}"),
        ("a+b", r"\text{``a+b''}"),
    ],
)
def test_a_name_is_a_letter_or_stays_text(name, typeset):
    assert latex(symbol(name)) == typeset


def test_text_has_no_command_of_its_own():
    assert escaped(r"\end{x} 5% $") == r"\textbackslash{}end\{x\} 5\% \$"
    assert escaped("\N{FULLWIDTH REVERSE SOLIDUS}x") == r"\textbackslash{}x"


def test_any_graph_with_any_column_names_compiles(tmp_path):
    pdflatex = compiler("pdflatex")
    names = [f"c{number}" for number in range(len(AWKWARD))]
    columns = {name: [column] for name, column in zip(names, AWKWARD, strict=True)}
    task = task_of(dict.fromkeys([*names, "y"], ()), CsvSpec(file="", columns=columns, truth=["%"]))
    source = f"def f({', '.join(names)}): return {' + '.join(f'{name}**2' for name in names)}"
    systems = [system_of(lift_candidate(source, task.problem), task)]
    for seed in range(60):
        rng = np.random.default_rng(seed)
        graph = random_graph(rng, inputs=[(3,), (3, 3), V, ()], outputs=[(3,)], nodes=25)
        task = task_of(dict(zip("abcdy", (*graph.inputs, (3,)), strict=True)))
        systems.append(system_of(graph, task))
    whole = System([one for system in systems for one in system.equations], AWKWARD)
    (tmp_path / "all.tex").write_text(document(whole, "_title_"), encoding="ascii")
    command = [pdflatex, "-halt-on-error", "-no-shell-escape", "-interaction=batchmode", "all"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True)
    assert done.returncode == 0, (tmp_path / "all.log").read_text("latin-1")[-1500:]

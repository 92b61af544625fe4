import subprocess

import numpy as np
import pytest

from evolver.errors import InputError
from evolver.export.source import exported_source
from evolver.export.writing import export_winner
from evolver.store.program import Program
from evolver.task.step.task import load_task
from sandbox.gate import admit
from tests.support.c_filters import STRICT, build, python_filter
from tests.support.shipped_runs import NO_TRUTH, STEADY, log_task, renamed, run_of

BRANCHING = """
def step(x, v, z, seen, dt, u):
    if seen[0] > 0:
        x = np.sort(z)
    return x, v
"""
REMEMBERING = """
history = []
calls = 0
def step(x, v, z, seen, dt, u):
    global calls
    calls += 1
    history.append(z)
    return np.sum(history, axis=0) / calls * math.cos(0), v
"""
CALLER = """
#include "filter.h"
int main() {
    filter_state state;
    double observed[FILTER_OBSERVED] = {1, 2}, inputs[] = {0}, estimate[FILTER_ESTIMATES];
    filter_init(&state);
    filter_update(&state, 0, observed, inputs, estimate);
    return estimate[1] == 2 ? 0 : 1;
}
"""


@pytest.fixture
def task(tmp_path):
    return log_task(tmp_path / "task")


def test_cpp_can_call_the_c(tmp_path):
    edits = [NO_TRUTH, ("dt = []", "dt = []\nnew = []"), ("v = 0.25", "v = 0.25\nnew = 1")]
    export_winner(run_of(tmp_path / "run", log_task(tmp_path / "task", *edits)), "c", tmp_path)
    (tmp_path / "main.cpp").write_text(CALLER)
    build("gcc", *STRICT, "-c", "filter.c", folder=tmp_path)
    build("g++", "-Wall", "-Wextra", "-Werror", "main.cpp", "filter.o", folder=tmp_path)
    assert subprocess.run([tmp_path / "a.out"]).returncode == 0


def test_column_names_stay_text(tmp_path):
    name = "h\u00f6he */ ??/\n#error \"\"\" ''' {{ 1 }} /* \\"
    run = run_of(
        tmp_path / "run", log_task(tmp_path / "task", renamed("a", name), renamed("t", name))
    )
    for language in ("python", "c"):
        export_winner(run, language, tmp_path)
    build("gcc", *STRICT, "-c", "filter.c", folder=tmp_path)
    assert '"hohe * /' in (tmp_path / "filter.h").read_text()
    assert python_filter(tmp_path).update.__globals__["OBSERVED"] == [name, "b"]


def test_a_winner_without_a_c_form_is_refused_with_the_cause(tmp_path, task):
    run = run_of(tmp_path / "run", task, BRANCHING)
    with pytest.raises(InputError, match=r"no C form: in best\.py, line \d: .*--to python"):
        export_winner(run, "c", tmp_path / "out")
    assert not (tmp_path / "out").exists()
    export_winner(run, "python", tmp_path / "out")
    assert python_filter(tmp_path / "out")().update(0, [2, 1], [0]).tolist() == [1, 2]


def test_vectors_of_any_length_have_only_a_python_form(tmp_path):
    task = load_task("bin-packing")
    run = run_of(tmp_path / "run", task, "def evaluate(item, bins):\n    return item - bins\n")
    with pytest.raises(InputError, match="changes from call to call"):
        export_winner(run, "c", tmp_path)
    export_winner(run, "python", tmp_path)
    assert python_filter(tmp_path)().step(2, [3, 4, 7]).tolist() == [-1, -2, -5]


@pytest.mark.parametrize("as_a_run_writes_it", [False, True])
def test_filters_share_no_memory(tmp_path, task, as_a_run_writes_it):
    source = REMEMBERING
    if as_a_run_writes_it:
        normal = admit(source, inputs=6, outputs=2).source
        source = exported_source(Program("key", normal, None, 1, 0, 0, "llm"), task.problem)
    export_winner(run_of(tmp_path / "run", task, source), "python", tmp_path)
    kind = python_filter(tmp_path)
    one, other = kind(), kind()
    one.update(0, [1, 1], [0])
    assert other.update(0, [5, 5], [0]).tolist() == [5, 5]
    assert one.update(1, [3, None], [0]).tolist() == [2, 1]
    with pytest.raises(ValueError, match=r"\['a', 'b'\], but got 1"):
        one.update(2, [1], [0])


@pytest.mark.parametrize("language", ["python", "c"])
def test_exporting_executes_nothing(tmp_path, task, language, monkeypatch):
    calls = []
    monkeypatch.setattr(np, "identity", calls.append)
    source = f"import numpy as np\nSAME = np.identity(2)\n{STEADY}"
    export_winner(run_of(tmp_path / "run", task, source), language, tmp_path)
    assert not calls


def test_a_file_that_the_gate_rejects_is_not_exported(tmp_path, task):
    run = run_of(tmp_path / "run", task, f"import os\n{BRANCHING}\nNAME = os.name\n")
    with pytest.raises(InputError, match="The task does not accept best"):
        export_winner(run, "python", tmp_path)


def test_only_earlier_exports_are_replaced(tmp_path, task):
    run, out = run_of(tmp_path / "run", task), tmp_path / "out"
    header, source = export_winner(run, "c", out)
    assert export_winner(run, "c", out) == [header, source]
    header.unlink()
    source.write_text("mine")
    with pytest.raises(InputError, match="did not write it"):
        export_winner(run, "c", out)
    assert [(path.name, path.read_text()) for path in out.iterdir()] == [("filter.c", "mine")]

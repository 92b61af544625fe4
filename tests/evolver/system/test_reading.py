"""A faulty system file is refused by its line, and no system file is executed."""

import re
import sys

import pytest

from evolver.errors import InputError
from evolver.system.reading import MAX_NUMBERS, MAX_OBSERVED, MAX_SENSORS, MAX_STATES
from evolver.task.step.task import load_task
from tests.support.runs import evolver
from tests.support.systems import SYSTEMS, system_task, write_system

FLAGS = "--observed gps=a,b --observed baro=c --inputs push=u --truth d"
FILE = """\
import numpy as np
DRAG = 0.1
def start(gps):
    return np.array([gps[0], gps[1], 0.0])
def move(x, dt, push):
    return x + dt * (push - DRAG * x)
def observe_gps(x):
    return x[:2]
def observe_baro(x):
    return x[2]
def estimate(x):
    return x[0]
"""
LOOP = "for _ in range(28):\n        x = np.sin(np.outer(x, x) @ np.cos(x)) * x[::-1]\n    "
FAULTS = {
    "a scalar state": ("np.array([gps[0], gps[1], 0.0])", "gps[0]", 4, "start must give a vector"),
    "a shorter state": ("x + dt * (push - DRAG * x)", "x[:2]", 6, "2 numbers, but start gives 3"),
    "a longer reading": ("x[:2]", "x", 8, "3 numbers, but gps has 2: a, b"),
    "a matrix": ("x[:2]", "np.outer(x[:2], [1])", 8, "a 2 by 1 matrix"),
    "a wider estimate": ("return x[0]", "return x", 12, "truth has 1: d"),
    "unlike shapes": ("(push -", "(np.ones(2) -", 6, "in move, .*shape"),
    "an index too far": ("x[2]", "x[3]", 10, "in observe_baro, .*index"),
    "no result": ("return x[2]", "x[2]", 10, "returns nothing"),
    "an argument": ("dt, push)", "dt, pish)", 5, "'pish', which is unknown. It may take .*push"),
    "the state in start": ("start(gps)", "start(gps, x)", 3, "start takes 'x'"),
    "no state": ("observe_baro(x)", "observe_baro(push)", 9, "must take the state"),
    "a variable": ("DRAG * x", "DRAGG * x", 6, "DRAGG"),
    "a function of numpy": ("x[2]", "np.sine(x[2])", 10, "sine"),
    "a sensor": ("observe_baro", "observe_barro", 9, "no sensor 'barro'. Did you mean 'baro'"),
    "a function": ("def move", "def mvoe", 5, "no function move, .*Is mvoe meant"),
    "a missing function": ("def estimate", "def other", None, "no function estimate"),
    "a noise's name": ("DRAG = 0.1", "DRAG = SIGMA_gps = 0.1", 2, "needs the name 'SIGMA_gps'"),
    "rounding": ("return x[2]", "y = np.floor(x[2])\n    return y", 10, "cannot be differentiated"),
    "an open loop": ("return x[2]", "while x[2]: pass\n    return x[2]", 10, "differentiated"),
    "sorting": ("x[:2]", "np.sort(x[:2])", 8, "sort.*differentiated"),
    "a bracket": ("x[:2]", "x[:2", 8, "not valid Python"),
    "indentation": ("    return x[2]", "return x[2]", 10, "not valid Python"),
    "depth": ("x[2]", " + ".join(["x[2]"] * 900), 10, "nested"),
    "a library": ("DRAG = 0.1", "DRAG = 0.1\nimport os", 3, "'os'.*sandbox"),
    "a file": ("DRAG = 0.1", "DRAG = 0.1\nLOG = np.loadtxt('a')", 3, "loadtxt.*sandbox"),
    "a class": ("def estimate", "class Note: pass\ndef estimate", 11, "class"),
    "states": ("gps[1], 0.0", "0, " * MAX_STATES, 4, f"limit is {MAX_STATES}"),
    "numbers": (
        "DRAG = 0.1\ndef start(gps):",
        "A = np.ones((11, 11))\nDRAG = np.sum(A)\ndef start(gps):",
        2,
        f"121 numbers are to be fitted, and the limit is {MAX_NUMBERS}",
    ),
    "size": ("return x + dt", f"{LOOP}return x + dt", 5, "too large: .*Jacobian of move"),
    "work": ("return x + dt", f"{LOOP * 3}return x + dt", 5, "move is too large"),
}


@pytest.mark.parametrize(("old", "new", "line", "words"), FAULTS.values(), ids=FAULTS)
def test_a_fault_is_named_with_its_line(tmp_path, old, new, line, words):
    with pytest.raises(InputError) as refusal:
        system_task(tmp_path, FLAGS, FILE.replace(old, new))
    place = f"{tmp_path / 'system.py'}{f':{line}' if line else ''}: "
    assert re.fullmatch(f"{re.escape(place)}.*{words}.*", str(refusal.value), re.I)


@pytest.mark.parametrize(("sensors", "width"), [(MAX_SENSORS + 1, 1), (5, MAX_OBSERVED // 5 + 1)])
def test_too_many_sensors_or_columns_are_refused(tmp_path, sensors, width):
    columns = {f"s{n}": ",".join(f"c{n}_{m}" for m in range(width)) for n in range(sensors)}
    flags = " ".join(f"--observed {name}={held}" for name, held in columns.items())
    source = "".join(f"def observe_{name}(x): return x\n" for name in columns)
    with pytest.raises(InputError, match=f"system.py:{sensors}: .*{MAX_SENSORS} sensors, with"):
        system_task(tmp_path, flags, source)


@pytest.mark.parametrize("name", ["P", "float", "noise", "move", "ekf_wrap", "SIGMA_gps"])
def test_a_signal_cannot_have_a_name_that_the_filter_needs(tmp_path, name):
    with pytest.raises(InputError, match=f"needs the name '{name}'"):
        system_task(tmp_path, FLAGS.replace("push", name), FILE.replace("push", name))


@pytest.mark.parametrize(
    ("name", "fitted"),
    [
        ("lists", "GAINS FIRST STEP"),
        ("writes", "LAG"),
        ("names", "P_ Q H sigma_ expected_ spread_ a_seen_ d0 d1 λ μ"),
    ],
)
def test_sizes_and_tables_that_are_filled_in_are_not_fitted(tmp_path, name, fitted):
    assert list(system_task(tmp_path, *SYSTEMS[name]).system.guesses) == fitted.split()


def test_only_a_sensor_that_a_function_takes_is_waited_for(tmp_path):
    assert system_task(tmp_path, FLAGS, FILE).csv.late == ["baro"]


def test_the_commands_exit_with_2_and_one_line(tmp_path):
    write_system(tmp_path / "bad", FLAGS, FILE.replace("x[:2]", "x[:2"))
    files = "--from-csv bad/data.csv --system bad/system.py --time t --group track"
    for command in ("check bad", f"new made {files} {FLAGS}"):
        done = evolver("task", *command.split(), cwd=tmp_path)
        assert done.returncode == 2
        assert re.fullmatch(r"Error: \S*bad/system.py:8: not valid Python.*\n", done.stderr)
    assert not (tmp_path / "made").exists()


def test_the_file_is_never_executed(tmp_path):
    folder, executed, is_watching = write_system(tmp_path, FLAGS, FILE), [], [True]

    def watch(event, arguments):
        if is_watching and event == "exec" and "DRAG" in getattr(arguments[0], "co_names", ()):
            executed.append(arguments[0])

    sys.addaudithook(watch)  # It cannot be removed.
    try:
        assert load_task(folder).system.guesses == {"DRAG": 0.1}
        assert not executed
        exec(FILE, {})
        assert executed
    finally:
        is_watching.clear()

"""The filter that is fitted and the one that is printed are the same, for any file and changes."""

import numpy as np
import pytest

from evolver.confined.filters.fitting import Coordinates
from evolver.confined.filters.running import Recurrence, flat
from evolver.confined.filters.step import numbers_of
from evolver.core.system import CALIBRATION, CORRELATION, MOVE, SIGMA, Design
from evolver.data.splits import SPLITS
from evolver.export.c.files import c_files
from evolver.export.winner import read_winner
from evolver.graph.lift import lift
from evolver.kinds import kind_of
from evolver.system.admission import guarded, untuned
from evolver.system.changes import named, read_design
from evolver.system.printing import filter_source
from sandbox.gate import admit
from tests.support.c_filters import c_filter
from tests.support.shipped_runs import run_of
from tests.support.systems import SYSTEMS, by_engine, by_source, system_task, tracks_of

SMALL = [name for name in SYSTEMS if name != "quadrotor"]


def random_change(rng, system, slot, column, reads_all):
    variables = slot.variables | {name: one.shape for name, one in system.guesses.items()}
    read = [name for name in variables if reads_all or rng.random() < 0.4]
    terms = [name + "".join(f"[{rng.integers(n)}]" for n in variables[name]) for name in read]
    if column is None:
        terms += [name for name in read if slot.shape and variables[name] == slot.shape]
    bent = [f"{rng.uniform(0.01, 0.1):.3f} * np.tanh({term})" for term in terms]
    place = slot.name if column is None else f"{slot.name}[{column}]"
    parameters = ", ".join(name for name in read if name in slot.variables)
    result = " + ".join([*bent, f"{rng.uniform(0.01, 0.1):.3f}"])
    return f'({parameters}):\n    """Changes {place}."""\n    return {result}\n'


def random_design(task, rng, changed=True):
    system, constants = task.system, {}
    for name, value in (guarded if changed else untuned)(system).constants.items():
        constants[name] = np.array(value * rng.uniform(0.8, 1.2, value.shape)).round(4)
    for name in (MOVE, *(one.name for one in system.sensors)):
        if (size := constants[SIGMA + name].size) > 1 and rng.random() < 0.6:
            links = np.triu(rng.uniform(-0.5, 0.5, (size, size)) / size, 1).round(3)
            constants[CORRELATION + name] = np.eye(size) + links + links.T
    if not changed:
        return Design(constants)
    changes = []
    for slot in system.slots.values():
        changes.append(random_change(rng, system, slot, None, reads_all=True))
        if slot.shape:
            column = rng.integers(slot.shape[0])
            changes.append(random_change(rng, system, slot, column, reads_all=False))
    text = "".join(f"def change_{number}{one}" for number, one in enumerate(changes))
    return read_design(task.file, text, Design(constants))


def assert_same_filter(task, design, results):
    estimates, variances = by_engine(task, design)
    assert np.isfinite(estimates).all()
    assert task.problem.misses(results["estimated"], estimates) == pytest.approx(0, abs=1e-7)
    expected = variances * design.constants[CALIBRATION] ** 2
    assert np.diagonal(results["covariance"], 0, 1, 2) == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("name", SMALL)
def test_the_printed_filter_is_the_fitted_one_and_reads_back(tmp_path, name, seed):
    task = system_task(tmp_path, *SYSTEMS[name], seed=seed)
    design = random_design(task, np.random.default_rng(seed), changed=seed > 0)
    source, problem = filter_source(task.file, design), task.problem
    results = by_source(task, source)
    assert_same_filter(task, design, results)

    again = read_design(task.file, source, Design({n: 0 * v for n, v in design.constants.items()}))
    assert flat(again.constants).tolist() == flat(design.constants).tolist()
    assert [(one.name, one.place, one.size, {*one.arguments}) for one in again.changes] == [
        (one.name, one.place, one.size, {*one.arguments})
        for one in named(task.file, design).changes
    ]
    assert_same_filter(task, again, results)

    admit(source, inputs=len(problem.inputs), outputs=len(problem.outputs))
    lift(source, problem.input_shapes, problem.output_shapes)
    own = source.partition("# Standard deviations")[2]
    assert max(map(len, own.split("\n"))) <= 100


@pytest.mark.slow
def test_twelve_states_and_six_sensors_reach_c(tmp_path):
    task = system_task(tmp_path / "task", *SYSTEMS["quadrotor"])
    design = random_design(task, np.random.default_rng(0), changed=False)
    source = filter_source(task.file, design)
    results = by_source(task, source)
    assert_same_filter(task, design, results)
    assert kind_of(task).obstacle is None

    for name, text in c_files(read_winner(run_of(tmp_path / "run", task, source))).items():
        (tmp_path / name).write_text(text)
    tracker, log = c_filter(tmp_path, 3)(), np.genfromtxt(task.folder / "data.csv", delimiter=",")
    rows = log[log[:, 0] == 0]
    last = [tracker.update(row[1], row[2:16]) for row in rows][-1]
    ends = np.vstack([by_source(task, source, split)["estimated"] for split in SPLITS])
    assert np.isclose(ends, last, rtol=1e-6).all(axis=1).sum() == 1


@pytest.mark.parametrize("name", ["plain", "writes", "tables"])
def test_the_slopes_of_a_fit_are_exact(tmp_path, name):
    task, rng = system_task(tmp_path, *SYSTEMS[name]), np.random.default_rng(0)
    design = random_design(task, rng)
    recurrence = Recurrence(task.system, design, tracks_of(task).machine)
    numbers = flat(numbers_of(design))
    with np.errstate(all="ignore"):
        fitted = Coordinates(tracks_of(task), design)
    directions, step = np.sign(fitted.directions(fitted.start)), 1e-6
    ahead, behind = (recurrence.run(numbers + side * step * directions) for side in (1, -1))
    slopes = recurrence.slopes(numbers, directions)
    assert np.abs(slopes).max(axis=(1, 2)).astype(bool).mean() > 0.8
    np.testing.assert_allclose(slopes, (ahead - behind) / (2 * step), rtol=1e-4, atol=1e-5)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_keeps_its_comments_however_it_was_saved(tmp_path, encoding):
    task = system_task(tmp_path, *SYSTEMS["plain"], encoding=encoding, newline="\r\n")
    constants = untuned(task.system).constants | {"DRAG": np.array(0.25), "SITE": np.ones(2)}
    source = filter_source(task.file, Design(constants))
    assert "DRAG = 0.25  # per second, ±20 %\nSITE = np.array([\n    1.0,  # east\n" in source
    assert "plt" not in source


def test_a_change_is_written_into_the_function_whose_locals_it_reads(tmp_path):
    task = system_task(tmp_path, *SYSTEMS["plain"])
    text = 'def bias(line, push):\n    """Changes observe_range."""\n    return line @ push'
    source = filter_source(task.file, read_design(task.file, text, untuned(task.system)))
    assert "def observe_range(x, push):" in source
    assert "expected = np.linalg.norm(line)\n    return expected + bias(line, push)" in source

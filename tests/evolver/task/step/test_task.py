import pickle
import shutil

import numpy as np
import pytest

from evolver.core.operations import PRIMITIVES, plain_name
from evolver.errors import InputError
from evolver.task.step.overlaps import find_overlaps
from evolver.task.step.task import load_task
from tests.support.program_tasks import built_in_step_tasks
from tests.support.task_folders import write_task


def top(line):
    return 'scored = "x"', f'scored = "x"\n{line}'


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (("scored", "scorred"), ":5: unknown key 'scorred'. Did you mean 'scored'?"),
        (("version = 1", "version = 4"), ":1: the task has format version 4"),
        (('"walk"', '"a walk"'), ":2: name: 'a walk' cannot be a task's name"),
        (('["x", "z"]', '["x", "zz"]'), ":3: 'zz' is not under [shapes]. Did you mean 'z'?"),
        (('["x", "z"]', '["x", "x"]'), ":3: 'x' is listed twice"),
        (('["x", "z"]', '["x", "np"]'), ":3: inputs: 'np' is a reserved word"),
        (('outputs = ["x"]', 'outputs = ["z"]'), ":4: no output leads to 'x'"),
        (("x = 0", ""), ":3: 'x' is both data and a result"),
        (("z = []", "z = [0]"), ":9: [0] is not a shape"),
        (("z = []", "z = [1, 1, 1]"), ":9: [1, 1, 1] is not a shape"),
        (("z = []", 'z = ["any"]'), ":9: a vector of any length needs a custom 'referee'"),
        (("x = 0", "x = [1, 2]"), ":12: 'x' needs a finite number"),
        (("x = 0", "x = nan"), ":12: 'x' needs a finite number"),
        (("x = 0", 'x = "identiy"'), "Did you mean 'identity'?"),
        (("x = 0", 'x = "x"'), ":12: 'x' starts from 'x', which the data lacks"),
        (top('operations = ["ad"]'), ":6: there is no operation 'ad'. Did you mean 'add'?"),
        (top('metric = "mse"'), ":6: metric: input should be 'squared', 'absolute' or 'huber'"),
        (top("limits = { cpu_seconds = 0 }"), ":6: limits.cpu_seconds: input should be greater"),
        (top("constants = { z = 1 }"), ":6: the data gives 'z' too"),
        (top('referee = "generate.py"'), "either 'scored' or 'referee'"),
        (top('extends = "kalmann"'), "Did you mean 'kalman'?"),
        (top('after = "generate.py"'), "generate.py:3: fixed code must end by returning variables"),
        (("generate.py", "generator.py"), ":15: there is no file 'generator.py'. Did you mean"),
        (("generate.py", "../task/generate.py"), ":15: '../task/generate.py' is outside"),
        (("train =", "parameters = { n = 1 }\ntrain ="), ":16: the generator has no parameter 'n'"),
        (("first_seed = 20", "first_seed = 12"), ":18: the validation and test splits overlap"),
        (("steps = 6", "steps = 2_000_000"), ":16: generator.train: a split may have at most"),
    ],
)
def test_a_mistake_in_the_manifest_gets_its_line(tmp_path, edit, message):
    with pytest.raises(InputError) as caught:
        load_task(write_task(tmp_path / "task", edit)).dataset("train")
    assert message in str(caught.value)


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("return 1 / 0", "generate.py:2: ZeroDivisionError"),
        ("return (", "generate.py:2: '(' was never closed"),
        ("return [1]", "must give a dict"),
        ("return {'truth': [1, 2]}", "'z' is read, but no data"),
        ("return {'z': [1, 2]}", "must give 'truth'"),
        ("return {'truth': [1], 'zz': [1]}", "'zz', which is not under [shapes]. Did you mean 'z'"),
        ("return {'truth': [1], 'z': [[1, 2]]}", "'z' in the shape [1, 2]"),
        ("return {'truth': [1], 'z': [1, 2]}", "different numbers of steps"),
        ("return {'truth': [1], 'z': [float('inf')]}", "not finite"),
        ("return {'truth': [1], 'z': ['a']}", "other than numbers"),
        ("return {'truth': [1], 'z': [1], 'x': [1]}", "'x' once a trajectory"),
        ("return {'truth': [1], 'z': [1], 'scale': 0}", "not above zero"),
    ],
)
def test_a_mistake_in_the_generator_is_explained(tmp_path, body, message):
    folder = write_task(tmp_path, generate=f"def generate(rng, steps):\n    {body}\n")
    with pytest.raises(InputError) as caught:
        load_task(folder).dataset("train")
    assert message in str(caught.value)


def test_an_unknown_task_gets_the_nearest_name():
    with pytest.raises(InputError, match="Did you mean 'kalman'"):
        load_task("kalmna")


def test_tasks_that_extend_each_other_are_refused(tmp_path):
    write_task(tmp_path / "one", top('extends = "two"'))
    with pytest.raises(InputError, match="extending itself"):
        load_task(write_task(tmp_path / "two", top('extends = "one"')))


def test_a_copy_outlives_the_task_that_it_extends(tmp_path):
    write_task(tmp_path / "mine" / "base")
    manifest = 'name = "longer"\nextends = "base"\n[generator]\ntrain = { steps = 9 }\n'
    (tmp_path / "mine" / "longer").mkdir()
    (tmp_path / "mine" / "longer" / "task.toml").write_text(manifest)
    original = load_task(tmp_path / "mine" / "longer")
    fingerprints = original.fingerprints()
    original.copy_to(tmp_path / "copy")
    shutil.rmtree(tmp_path / "mine")
    copy = load_task(tmp_path / "copy")
    assert (copy.name, copy.fingerprints()) == ("longer", fingerprints)
    assert copy.dataset("train").lengths.tolist() == [9] * 4


def test_an_edit_changes_the_fingerprints(tmp_path):
    before = load_task(write_task(tmp_path)).fingerprints()
    after = load_task(write_task(tmp_path, generate="# edited\n")).fingerprints()
    assert [name for name in before if before[name] != after[name]] == ["generate.py"]


@pytest.mark.parametrize("name", built_in_step_tasks())
def test_a_built_in_task_copies_whole(tmp_path, name):
    task = load_task(name)
    task.copy_to(tmp_path)
    copy = pickle.loads(pickle.dumps(load_task(tmp_path)))
    assert (copy.name, copy.fingerprints()) == (name, task.fingerprints())
    assert all(path.is_relative_to(tmp_path) for path in copy.files())
    assert not (task.blind and task.seeds)


@pytest.mark.parametrize("name", ["kalman", "kalman-general", "bin-packing", "tracker"])
def test_no_trajectory_is_in_two_splits(name):
    task = load_task(name)
    splits = {split: task.dataset(split) for split in ("train", "validation", "test", "fresh")}
    assert find_overlaps(splits) == []


def test_a_generator_that_ignores_its_seed_overlaps(tmp_path):
    constant = "def generate(rng, steps):\n    return {'truth': [1, 2], 'z': [3, 4]}\n"
    task = load_task(write_task(tmp_path, generate=constant))
    assert find_overlaps({split: task.dataset(split) for split in ("train", "test")}) == [
        "The splits overlap: 3 of the 3 test trajectories are also in train."
    ]


def test_only_fields_that_change_are_stored_at_each_step():
    assert set(load_task("kalman").dataset("train", paper=True).steps) == {"z"}
    assert set(load_task("delayed").dataset("train", paper=True).steps) == {"z", "F", "Q"}


def test_one_edit_changes_the_dimension_of_kalman_general(tmp_path):
    load_task("kalman-general").copy_to(tmp_path)
    manifest = tmp_path / "task.toml"
    manifest.write_text(manifest.read_text().replace("dimension = 2", "dimension = 4"))
    task = load_task(tmp_path)
    systems = task.dataset("train").constants
    assert np.array_equal(task.problem.state["P"], np.eye(4))
    assert systems["F"].shape == (512, 4, 4)
    assert np.abs(np.linalg.eigvals(systems["F"])).max() < 1
    assert min(np.linalg.eigvalsh(systems[name]).min() for name in "QR") > 0


def listing(*names, rest=""):
    return "[shapes]", f"operations = {list(names)}\n{rest}\n[shapes]"


def test_a_task_can_list_every_operation_that_a_search_can_draw(tmp_path):
    task = load_task(write_task(tmp_path, listing(*map(plain_name, PRIMITIVES))))
    assert task.problem.operations == tuple(PRIMITIVES)
    with pytest.raises(InputError, match="the search cannot draw 'interp' by itself"):
        load_task(write_task(tmp_path, listing("add", "interp")))


@pytest.mark.parametrize("name", ["floor", "mod", "arctan2", "interp"])
def test_a_helper_takes_the_place_of_an_operation_of_its_name(tmp_path, name):
    helper = f'[helpers.{name}]\nfile = "own.py"\ninputs = [[]]\noutput = []'
    write_task(
        tmp_path, listing("add", name, rest=helper), own=f"def {name}(a):\n    return 2 * a\n"
    )
    assert load_task(tmp_path).problem.operations == ("add", name)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1\nu\n150 2 1\n40\n", "the file ends where an item's size should be"),
        ("1\nu\n150 1 1\nforty\n", "line 4: expected an item's size"),
        ("1\nu\n150 1 1\n151\n", "line 4: an item of 151 does not fit"),
        ("1\nu\n150 1 1\n40\n40\n", "line 5: the file goes on"),
        ("1\nu\n150 20001 1\n", "line 3: an instance may have at most 20,000 items"),
    ],
)
def test_a_damaged_or_library_file_is_explained(tmp_path, text, message):
    (tmp_path / "data.txt").write_text(text)
    with pytest.raises(InputError, match=f"data.txt: {message}"):
        load_task("bin-packing").dataset("test", data=tmp_path / "data.txt")

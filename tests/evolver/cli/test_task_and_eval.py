import json
import subprocess
import sys

import numpy as np
import pytest

from evolver.graph.lift import lift
from evolver.task.folder import built_in_names
from evolver.task.step.task import load_task
from tests.support.task_folders import write_log, write_task

LOCAL = ("--sandbox", "local", "--json")


@pytest.fixture
def evolver(tmp_path):
    def run(*arguments, code=0):
        command = [sys.executable, "-m", "evolver", *map(str, arguments)]
        result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        assert result.returncode == code, result.stderr
        assert "Traceback" not in result.stderr
        return result

    return run


def json_lines(result):
    return [json.loads(line) for line in result.stdout.splitlines()]


def baseline_losses(evolver, task):
    (report,) = json_lines(evolver("task", "check", task, *LOCAL))
    return {one["name"]: one["loss"] for one in report["programs"] if one["role"] == "baseline"}


@pytest.mark.slow
def test_eval_gives_the_published_figures(evolver, backend):
    folder = load_task("kalman").folder
    files = [folder / "kalman.py", folder / "observations.py"]
    lines = json_lines(evolver("eval", "kalman", *files, "--sandbox", backend, "--json"))
    assert [round(line["loss"], 6) for line in lines] == [0.995077, 1.968045]
    assert lines[0].keys() == {"file", "status", "loss", "stderr", "detail"}
    assert round(lines[0]["stderr"], 3) == 0.009


@pytest.mark.slow
def test_eval_exits_with_zero_whatever_the_verdicts(evolver, tmp_path):
    write_task(tmp_path / "walk")
    programs = {
        "windows.py": "def f(x, z):\r\n    return z  # größer\r\n".encode("utf-16"),
        "imports.py": b"import sys\ndef f(x, z):\n    return z\n",
        "binary.py": b"\x7fELF\0\0\0\0",
        "fails.py": b"def f(x, z):\n    return [z][1]\n",
    }
    for name, data in programs.items():
        (tmp_path / name).write_bytes(data)
    statuses = [line["status"] for line in json_lines(evolver("eval", "walk", *programs, *LOCAL))]
    assert statuses == ["ok", "rejected", "rejected", "error"]
    plain = evolver("eval", "walk", "imports.py", "--unrestricted", "--sandbox", "local")
    assert plain.stdout.startswith("imports.py: ok, loss ")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("eval kalmann log.csv", "Did you mean 'kalman'?"),
        ("eval kalman absent.py", "Cannot read absent.py"),
        ("eval kalman log.csv --data log.csv", "has no reader"),
        ("eval formula log.csv --data log.csv --split train", "cannot go with --split"),
        ("task new log.csv", "exists already"),
        ("task new mine --observed a", "need --from-csv"),
        ("task new mine --target a", "need --from-csv"),
        ("task new mine --from-csv log.csv --target a", "needs --inputs"),
        ("task new mine --from-csv log.csv --inputs a", "--target y for a formula"),
        ("task new mine --from-csv log.csv --inputs a --target a", "cannot be an input too"),
        ("task new mine --from-csv log.csv --inputs a --target b,c", "needs one column"),
        ("task new mine --from-csv log.csv --inputs a --target b --time t", "(--time)"),
        ("task new mine --from-csv log.csv --observed a --truth sped", "Did you mean 'speed'?"),
    ],
)
def test_bad_input_gets_one_message_and_changes_nothing(evolver, tmp_path, command, message):
    before = write_log(tmp_path / "log.csv").read_bytes()
    result = evolver(*command.split(), code=2)
    assert message in result.stderr
    assert len(result.stderr.splitlines()) == 1
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [before]


def test_list_names_every_built_in_task(evolver):
    (tasks,) = json_lines(evolver("task", "list", "--json"))
    assert [task["name"] for task in tasks] == built_in_names()


@pytest.mark.slow
def test_a_new_task_works_as_it_is(evolver, tmp_path):
    evolver("task", "new", "mine")
    assert load_task(tmp_path / "mine").name == "mine"
    assert baseline_losses(evolver, "mine").keys() == {"observations", "kalman"}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "lengths", "naive"),
    [
        ("--observed a,b --truth c,d --group track", range(40, 60, 2), "observations"),
        ("--observed a --truth c", [1000], "observations"),
        ("--observed a --truth c,speed --group track", range(40, 60, 2), "least-squares"),
        ("--observed a --truth speed --group track", range(40, 60, 2), "mean"),
    ],
)
def test_a_log_becomes_a_task_whose_seed_beats_the_naive_estimate(
    evolver, tmp_path, options, lengths, naive
):
    write_log(tmp_path / "log.csv", lengths)
    evolver("task", "new", "mine", "--from-csv", "log.csv", *options.split())
    (tmp_path / "log.csv").unlink()
    losses = baseline_losses(evolver, "mine")
    assert losses["alpha-beta"] < 0.7 * losses[naive]
    task = load_task(tmp_path / "mine")
    seed = lift(task.seeds["alpha-beta"], task.problem.input_shapes, task.problem.output_shapes)
    assert {node.op for node in seed.nodes} <= set(task.problem.operations)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("edit", "problem"),
    [
        (("first_seed = 20", "first_seed = 0"), "train and test splits overlap"),
        (("[state]", '[seeds]\nwide = "wide.py"\n[state]'), "The seed 'wide' does not score"),
    ],
)
def test_a_failed_check_exits_with_one(evolver, tmp_path, edit, problem):
    write_task(tmp_path / "walk", edit, wide="def f(x, z):\n    return [x, z]\n")
    (report,) = json_lines(evolver("task", "check", "walk", *LOCAL, code=1))
    assert not report["ok"]
    assert problem in report["problems"][0]


@pytest.mark.slow
def test_a_log_too_wide_for_graphs_is_pointed_to_the_other_method(evolver, tmp_path):
    names = [f"c{column}" for column in range(14)]
    rows = np.random.default_rng(0).normal(size=(600, 14))
    np.savetxt(tmp_path / "log.csv", rows, delimiter=",", header=",".join(names), comments="")
    columns = "--observed", ",".join(names[1:]), "--truth", "c0"
    made = evolver("task", "new", "wide", "--from-csv", "log.csv", *columns).stdout
    assert "--method llm" in made
    assert "evolver run" not in made
    (report,) = json_lines(evolver("task", "check", "wide", *LOCAL))
    assert "the limit is 12" in report["graph_obstacle"]


@pytest.mark.slow
def test_a_compiled_referee_without_play_is_refused(evolver, tmp_path):
    load_task("bin-packing").copy_to(tmp_path / "bins")
    (tmp_path / "bins" / "compiled_referee.py").write_text("def game():\n    pass\n")
    assert "'play'" in evolver("task", "check", "bins", *LOCAL, code=2).stderr

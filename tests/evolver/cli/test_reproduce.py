import json
import shutil
import signal
import subprocess
import sys

import pytest

from evolver import api
from evolver.reproduce.comparison import median
from evolver.reproduce.published import Figure, chosen_tables
from evolver.task.step.task import load_task

pytestmark = pytest.mark.slow

COMMAND = [sys.executable, "-m", "evolver", "reproduce", "--sandbox", "local", "--workers", "1"]
SMALL = ["--task", "kalman-predict", "--seeds", "2", "--max-iterations", "1"]


@pytest.fixture(scope="module")
def command(tmp_path_factory):
    config = tmp_path_factory.mktemp("config") / "brief.toml"
    config.write_text("cgp.effort = 0.01\nislands.count = 2\n")
    return [*COMMAND, "--config", str(config)]


@pytest.fixture(scope="module")
def reproduce(command):
    return lambda *args: subprocess.run([*command, *map(str, args)], capture_output=True, text=True)


def rows(result, table):
    assert result.returncode == 0, result.stderr
    found = json.loads(result.stdout)["tables"][table]["rows"]
    return {(row["file"], row["method"]): row for row in found}


@pytest.fixture(scope="module")
def finished(reproduce, tmp_path_factory):
    out = tmp_path_factory.mktemp("reproduce") / "runs"
    return out, reproduce(*SMALL, "--out", out, "--json", "--markdown", out / "results.md")


def test_results_stand_beside_the_published_figures(finished):
    out, result = finished
    found = rows(result, "rediscovery")
    cgp, llm, kalman = (found[None, name] for name in ("cgp", "llm", "kalman"))
    assert cgp["paper"] == {"loss": 0.995077, "stderr": 0.009}
    assert (llm["ours"], llm["paper"]["loss"]) == (None, 0.995493)
    assert round(kalman["ours"]["loss"], 6) == kalman["paper"]["loss"]
    assert [seed["seed"] for seed in cgp["seeds"]] == [0, 1]
    assert cgp["ours"]["loss"] == sum(seed["loss"] for seed in cgp["seeds"]) / 2
    with api.open_run(out / "kalman-predict" / "cgp-1") as run:
        assert cgp["seeds"][1]["loss"] == run.summary().best.test_loss


def test_the_markdown_has_every_winner_and_its_command(finished):
    out, _ = finished
    text = (out / "results.md").read_text()
    assert "| kalman-predict | cgp |" in text
    for seed in (0, 1):
        assert (out / "kalman-predict" / f"cgp-{seed}" / "best.py").read_text() in text
        assert f"evolver run kalman-predict --method cgp --seed {seed} --max-iterations 1" in text


def test_finished_runs_are_only_read_even_without_their_budget(reproduce, finished):
    out, first = finished
    again = reproduce(*SMALL[:4], "--out", out, "--json")
    assert (again.stdout, again.stderr) == (first.stdout, "")
    assert "0.995077 ± 0.009" in reproduce(*SMALL, "--out", out).stdout


def test_runs_with_other_settings_are_not_mixed_in(reproduce, finished, tmp_path):
    out = shutil.copytree(finished[0], tmp_path / "copy")
    result = reproduce(*SMALL, "--task", "kalman", "--max-iterations", "2", "--out", out)
    assert result.returncode == 2
    assert "budget.max_iterations = 1, not 2" in result.stderr
    assert not (out / "kalman").exists()


def test_an_interrupted_reproduction_goes_on_where_it_stopped(command, reproduce, tmp_path):
    args = ["--task", "kalman-general", "--seeds", "2", "--time", "2s", "--out", str(tmp_path)]
    with subprocess.Popen([*command, *args], stderr=subprocess.PIPE, text=True) as process:
        next(line for line in process.stderr if ": iteration" in line)
        process.send_signal(signal.SIGINT)
        assert "was interrupted" in process.stderr.read()
    assert process.returncode == 1
    assert not (tmp_path / "kalman-general" / "cgp-1").exists()
    result = reproduce(*args, "--seeds", "1", "--json")
    assert "goes on" in result.stderr
    assert rows(result, "beyond")[None, "cgp"]["seeds"][0]["seconds"] >= 2


def test_data_files_score_the_finished_winner_and_the_baselines(reproduce, tmp_path):
    # Three items that each need a bin, against a lower bound of two: 50% beyond it.
    for number in range(1, 5):
        (tmp_path / f"binpack{number}.txt").write_text("1\nu\n150 3 3\n90\n90\n90\n")
    args = ["--table", "bin-packing", "--seeds", "1", "--max-iterations", "1", "--json"]
    found = rows(reproduce(*args, "--data", tmp_path, "--out", tmp_path / "out"), "bin-packing")
    assert found["binpack4.txt", "cgp"]["ours"]["loss"] == 50
    assert found["binpack4.txt", "best-fit"]["ours"]["loss"] == 50
    assert found["binpack4.txt", "funsearch"]["paper"]["loss"] == 2.47


@pytest.mark.parametrize(
    ("args", "message"),
    [
        (["--table", "scenario"], "Did you mean 'scenarios'?"),
        (["--task", "kalman,delayd"], "Did you mean 'delayed'?"),
        (["--method", "cgp,radnom"], "Did you mean 'random'?"),
        (["--method", "cgp,llm"], "model"),
        (["--time", "soon"], "duration"),
        (["--data", "missing"], "missing is not a folder"),
        (["--data", "."], "binpack1.txt"),
        (["--task", "kalman", "--data", "."], "--data is for the bin-packing table"),
        (["--markdown", "missing/results.md"], "Cannot write"),
        (["--markdown", "."], "Cannot write"),
    ],
)
def test_bad_input_is_refused_before_any_run(reproduce, tmp_path, monkeypatch, args, message):
    monkeypatch.chdir(tmp_path)
    result = reproduce(*args)
    assert (result.returncode, result.stdout) == (2, "")
    assert message in result.stderr
    assert not list(tmp_path.iterdir())


def test_a_failed_seed_counts_as_the_worst():
    low, high = Figure(loss=1.0, stderr=0.1), Figure(loss=3.0, stderr=0.3)
    assert median([None, high, low]) == high
    assert median([None, None, low]) is None


def test_every_published_figure_belongs_to_a_method_or_a_baseline_of_its_task():
    for table in chosen_tables([], []).values():
        for row in table.rows:
            known = {"cgp", "llm", "random", "funsearch", *load_task(row.task).baselines}
            assert row.paper.keys() <= known

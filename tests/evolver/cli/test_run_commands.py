"""`run`, `resume` and `status`, as processes."""

import json
import resource
import signal
import sqlite3
import subprocess
import sys
import textwrap
from contextlib import closing

import pytest

from tests.support.runs import (
    HANG_SECONDS,
    QUICK_TOML,
    evolver,
    started,
    summary_of,
    wait_until,
    write_task,
)

ITERATIONS = 30


@pytest.fixture(scope="module")
def toy(tmp_path_factory):
    folder = write_task(tmp_path_factory.mktemp("toy"))
    (folder / "quick.toml").write_text(QUICK_TOML)
    return ["run", folder, "--config", folder / "quick.toml"]


@pytest.fixture(scope="module")
def search(toy):
    return [*toy, "--sandbox", "local", "--seed", 5, "--max-iterations", ITERATIONS]


@pytest.fixture(scope="module")
def undisturbed(search, tmp_path_factory):
    return summary_of(*search, "--workers", 1, "--out", tmp_path_factory.mktemp("whole"))


def assert_same_result(summary, expected):
    assert summary["best"] | {"file": ""} == expected["best"] | {"file": ""}
    assert (summary["verdicts"], summary["iterations"]) == (expected["verdicts"], ITERATIONS)


@pytest.mark.slow
def test_run_status_and_resume_give_one_summary(undisturbed):
    assert undisturbed["best"].keys() >= {"file", "size", "validation_loss", "test_loss"}
    assert undisturbed["evaluated"] == sum(undisturbed["verdicts"].values()) > 0
    assert (undisturbed["sandbox"], list(undisturbed["baselines"])) == ("local", ["first"])
    for command in ("status", "resume"):
        assert summary_of(command, undisturbed["folder"]) == undisturbed


@pytest.mark.slow
def test_a_person_sees_the_code_beside_the_baselines(toy, backend, tmp_path):
    done = evolver(*toy, "--sandbox", backend, "--time", "0.3s", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert textwrap.indent((tmp_path / "runs/toy-1/best.py").read_text(), "    ") in done.stdout
    assert all(words in done.stdout for words in ("time was up", "winner ", "first ", "±"))
    assert f"Sandbox: {backend}" in done.stderr
    assert "best validation loss" in done.stderr
    assert "\x1b" not in done.stdout + done.stderr


@pytest.mark.slow
def test_a_killed_run_resumes_to_the_same_winner(search, undisturbed, tmp_path):
    with started(*search, "--workers", 2, "--out", tmp_path) as process:
        seen = wait_until(process, tmp_path, lambda summary: summary.iterations >= 3)
    dead = summary_of("status", tmp_path)
    assert (dead["state"], dead["best"]["test_loss"]) == ("unfinished", None)
    assert dead["iterations"] >= seen.iterations
    assert_same_result(summary_of("resume", tmp_path), undisturbed)


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_a_live_run_with_its_winner_written(toy, tmp_path, number):
    with started(
        *toy, "--sandbox", "local", "--time", "1h", "--out", tmp_path, "--json"
    ) as process:
        live = wait_until(process, tmp_path, lambda summary: summary.best)
        assert (live.state, live.best.test_loss) == ("running", None)
        assert live.best_file.exists()
        process.send_signal(number)
        output, errors = process.communicate(timeout=HANG_SECONDS)
    assert process.returncode == 0, errors
    summary = json.loads(output)
    assert summary["reason"] == "interrupted"
    assert summary["best"]["test_loss"] > 0


@pytest.mark.slow
def test_a_signal_does_not_wait_for_a_candidate_that_hangs(tmp_path):
    task = write_task(tmp_path / "toy", "[limits]\ncpu_seconds = 3000\n")
    script = """
        import os, signal, sys, threading
        import evolver

        class Hanging:
            def ask(self, parents, rng):
                if not parents:
                    return ["def f(a, b):\\n    return a * b\\n"]
                threading.Timer(0.5, os.kill, (os.getpid(), signal.SIGINT)).start()
                return ["def f(a, b):\\n    while True:\\n        a = b\\n    return a\\n"]

            def tell(self, results):
                pass

        summary = evolver.run(
            sys.argv[1], out=sys.argv[2], proposer=Hanging(), sandbox="local", workers=1,
            preset="paper", time="1h", config={"islands": {"count": 1}},
        )
        print(summary.reason, summary.iterations, summary.evaluated, summary.best.test_loss > 0)
    """
    arguments = [sys.executable, "-c", textwrap.dedent(script), task, tmp_path / "run"]
    done = subprocess.run(arguments, capture_output=True, text=True, timeout=HANG_SECONDS)
    assert done.stdout.split() == ["interrupted", "1", "1", "True"], done.stderr


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="needs Linux's prlimit")
def test_a_run_that_cannot_write_stops_cleanly_and_resumes(search, undisturbed, tmp_path):
    with started(*search, "--out", tmp_path) as process:
        wait_until(process, tmp_path, lambda summary: summary.iterations >= 2)
        resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (1, 1))
        _, errors = process.communicate(timeout=HANG_SECONDS)
    assert process.returncode == 1
    assert "evolver resume" in errors
    assert "Traceback" not in errors
    with closing(sqlite3.connect(tmp_path / "run.db")) as connection:
        assert connection.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
    assert_same_result(summary_of("resume", tmp_path), undisturbed)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "kalmann"], "Did you mean 'kalman'"),
        (["run", "kalman", "--time", "soon"], "not a positive duration"),
        (["run", "kalman", "--model", "m"], "'model' is for the methods"),
        (["run", "kalman", "--method", "llm"], "--model"),
        (["run", "kalman", "--config", "absent.toml"], "absent.toml"),
        (["resume", "absent"], "not a folder"),
        (["status", "."], "holds no run"),
    ],
)
def test_bad_input_gets_one_message_and_creates_nothing(tmp_path, arguments, message):
    done = evolver(*arguments, "--json", cwd=tmp_path)
    assert (done.returncode, done.stdout) == (2, "")
    (line,) = done.stderr.splitlines()
    assert message in line
    assert list(tmp_path.iterdir()) == []


@pytest.mark.slow
def test_a_folder_that_holds_a_run_is_not_reused(search, undisturbed):
    done = evolver(*search, "--out", undisturbed["folder"])
    assert done.returncode == 2
    assert "already holds a run" in done.stderr
    assert summary_of("status", undisturbed["folder"]) == undisturbed


def test_help_imports_nothing_heavy():
    arguments = [sys.executable, "-X", "importtime", "-m", "evolver", "--help"]
    done = subprocess.run(arguments, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"numpy", "pydantic", "rich", "docker", "libcst", "structlog"}

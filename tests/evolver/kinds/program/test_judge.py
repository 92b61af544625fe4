"""Runs on program tasks, from end to end. Every reply here is scripted."""

import json

import pytest

import evolver
from evolver.errors import InputError
from evolver.report.writing import write_report
from tests.support import runs
from tests.support.chat_server import ChatServer, fenced, in_turn
from tests.support.program_tasks import (
    EVALUATOR,
    LOADER,
    START,
    guessing,
    native_folder,
    openevolve_folder,
    scorers_of,
    write_folder,
)

LOCAL = {"sandbox": "local", "workers": 1}
SHINKA_EVALUATOR = """
import sys
from shinka.core import run_shinka_eval

if __name__ == "__main__":
    run_shinka_eval(
        sys.argv[2], sys.argv[4], "answer", 2,
        get_experiment_kwargs=lambda index: {},
        validate_fn=lambda value: (value < 9, "too high"),
        aggregate_metrics_fn=lambda values: {
            "combined_score": sum(values), "public": {"runs": 2}, "private": {"truth": 7}
        },
    )
"""


class Listed:
    def __init__(self, *sources):
        self.sources, self.results = list(sources), []

    def ask(self, parents, rng):
        sources, self.sources = self.sources, []
        return sources

    def tell(self, results):
        self.results += results


@pytest.mark.slow
def test_an_openevolve_folder_runs_resumes_and_reports(tmp_path):
    config = "max_iterations: 2\nlog_level: INFO\nprompt: {system_message: Guess my number.}"
    folder, out = openevolve_folder(tmp_path / "guess", config), tmp_path / "run"
    commented = guessing("6.0  # <b>closer</b>")
    replies = in_turn(fenced(guessing(3.0)), fenced(commented), fenced(guessing(7.0)))
    with ChatServer(replies) as server:
        model = ["--model", "scripted", "--base-url", server.url]
        done = runs.evolver("run", folder, *model, "--sandbox", "local", "--out", out, "--json")
        assert "ignored: log_level" in done.stderr
        best = json.loads(done.stdout)["best"]
        assert (best["score"], best["loss"], best["test_loss"]) == (0.5, -0.5, -0.5)
        assert best["metrics"] == {"combined_score": 0.5}
        assert (out / "best.py").read_text().strip() == commented.strip()
        assert "Guess my number." in server.requests[0].body.decode()

        page = write_report(out).page.read_text()
        assert "combined_score" in page and "-    return 1.0" in page and "<b>closer" not in page
        assert evolver.resume(out, max_prompts=3).best.score == 1
    assert "score 1.000000" in runs.evolver("status", out).stdout
    assert runs.evolver("audit", out).returncode == 0


@pytest.mark.slow
def test_fixed_code_stages_and_the_held_out_evaluator(tmp_path):
    extra = 'held_out = "final.py"\nstages = [{ function = "quick", threshold = 0.02 }]\n'
    folder = native_folder(tmp_path / "task", extra, final=EVALUATOR.replace("7", "8"))
    cheat = START.replace("return guess()", "return 7")
    proposer = Listed(guessing(6.0), guessing(4.0), cheat, guessing("float('nan')"))
    summary = evolver.run(folder, proposer=proposer, out=tmp_path / "run", **LOCAL)
    told = [(result.status, result.loss) for result in proposer.results]
    assert told == [("ok", 1), ("ok", 0.03), ("rejected", None), ("invalid", None)]
    first = proposer.results[0]
    assert first.metrics == {"distance": 1, "value": 6} and "low" in first.feedback
    # The stopped program's 0.03 is the lowest loss, but not from the whole evaluation.
    assert (summary.best.source, summary.best.score) == (guessing(6.0), -1)
    assert (summary.best.test_score, summary.baselines["start"].test_score) == (-2, -7)
    assert summary.evaluated == 5


@pytest.mark.slow
def test_a_run_does_not_begin_if_it_cannot_work(tmp_path):
    def refusal(folder, **options):
        with pytest.raises(InputError) as caught:
            evolver.run(folder, out=tmp_path / "run", **LOCAL, **options)
        assert not (tmp_path / "run").exists()
        return str(caught.value)

    assert "--method llm" in refusal("circle-packing", method="cgp")
    passing = f"{LOADER}def evaluate(path):\n    load(path).answer(object())"
    folder = openevolve_folder(tmp_path / "task", evaluator=passing)
    assert "type object" in refusal(folder, proposer=Listed())
    openevolve_folder(folder, evaluator=f"import absent_package\n{passing}")
    assert "evaluator.py:1: ModuleNotFoundError" in refusal(folder, proposer=Listed())


@pytest.mark.slow
def test_a_shinka_folder_keeps_its_private_metrics(tmp_path):
    files = {"initial.py": START, "evaluate.py": SHINKA_EVALUATOR}
    with scorers_of(write_folder(tmp_path, files)) as scorers:
        good, bad = map(scorers.on("train").verdict, (guessing(4), guessing(10)))
    assert (good.score, good.metrics["runs"]) == (8, 2)
    assert "truth" not in f"{good.metrics} {good.feedback}"
    assert (bad.status, bad.score, bad.detail) == ("invalid", None, "error: too high")


@pytest.mark.slow
def test_a_copy_of_circle_packing_allows_no_overlap(tmp_path):
    folder = tmp_path / "mine"
    assert runs.evolver("task", "new", folder, "--like", "circle-packing").returncode == 0
    row = "def pack():\n    return [(n / 32, 0.5) for n in range(1, 27)], [1 / 64 + {}] * 26\n"
    files = write_folder(tmp_path, {"touch.py": row.format(0), "overlap.py": row.format(2**-58)})
    paths = folder / "program.py", files / "touch.py", files / "overlap.py"
    done = runs.evolver("eval", folder, *paths, "--sandbox", "local", "--json")
    start, touching, overlapping = map(json.loads, done.stdout.splitlines())
    assert start["score"] == -start["loss"] == start["metrics"]["sum_of_radii"] > 2
    assert touching["score"] == 26 / 64
    assert (overlapping["score"], overlapping["detail"]) == (None, "error: circles 0 and 1 overlap")


@pytest.mark.slow
def test_a_cluster_scores_programs(tmp_path):
    pytest.importorskip("distributed")
    from tests.support.dask_cluster import DaskCluster

    folder = native_folder(tmp_path / "task")
    with DaskCluster(tmp_path) as cluster:
        cluster.start_scheduler()
        cluster.start_worker()
        options = ["--scheduler", cluster.address, "--sandbox", "local", "--out", tmp_path / "run"]
        with ChatServer(in_turn(fenced(guessing(7.0)))) as server:
            model = ["--model", "scripted", "--base-url", server.url, "--max-prompts", 1]
            summary = runs.summary_of("run", folder, *options, *model)
    assert summary["best"]["metrics"] == {"distance": 0, "value": 7}

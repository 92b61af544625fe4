"""Whole runs, in this process."""

import shutil
import sqlite3
from contextlib import closing

import numpy as np
import pytest

import evolver
from evolver.store.folder import RunFolder
from sandbox.errors import SandboxUnavailable
from tests.support.chat_server import ChatServer, in_turn
from tests.support.runs import EXACT, FIRST, QUICK, write_task


class Listed:
    """Offers each of its sources once."""

    def __init__(self, *sources):
        self.sources, self.results, self.parents = list(sources), [], []

    def ask(self, parents, rng):
        self.parents += parents
        return [self.sources.pop(0)] if self.sources else []

    def tell(self, results):
        self.results += results


class Notes(evolver.Observer):
    def __init__(self):
        self.text = ""

    def note(self, message):
        self.text += message


def run(task, out, **options):
    return evolver.run(
        task, out=out, **{"config": QUICK, "sandbox": "local", "workers": 1} | options
    )


@pytest.fixture(scope="module")
def task(tmp_path_factory):
    return write_task(tmp_path_factory.mktemp("toy"))


@pytest.fixture(scope="module")
def ended(task, tmp_path_factory):
    return run(task, tmp_path_factory.mktemp("ended"), max_iterations=6)


@pytest.fixture
def copy(ended, tmp_path):
    return shutil.copytree(ended.folder, tmp_path / "moved")


@pytest.mark.slow
def test_templates_in_a_runs_folder_are_found_from_anywhere_and_move_with_it(task, tmp_path):
    out, llm = tmp_path / "run", {"method": "llm", "model": "scripted", "max_prompts": 1}
    with ChatServer(in_turn(FIRST)) as server:
        run(task, out, base_url=server.url, **llm)
        (out / "wording").mkdir()
        (out / "wording" / "rules.j2").write_text("Use no loops.")
        file = out / "settings.toml"
        file.write_text(file.read_text().replace("[llm]", '[llm]\ntemplates = "wording"'))
        evolver.resume(out, max_prompts=2)
        evolver.resume(out.rename(tmp_path / "moved"), max_prompts=3)
    assert ["Use no loops." in prompt for prompt in server.prompts] == [False, True, True]


@pytest.mark.slow
def test_a_resume_says_when_evolver_has_changed(copy, monkeypatch):
    notes = Notes()
    evolver.resume(copy, max_iterations=7, observer=notes)
    assert "evolver has changed" not in notes.text
    monkeypatch.setattr("evolver.running.starting._code_digest", lambda: "edited")
    evolver.resume(copy, max_iterations=8, observer=notes)
    assert "evolver has changed" in notes.text


@pytest.mark.slow
def test_the_winner_beats_the_baseline_and_scores_the_same_again(task, ended):
    assert (ended.state, ended.reason, ended.iterations) == ("ended", "max_iterations", 6)
    assert ended.best.test_loss < ended.baselines["first"].test_loss / 2
    source = ended.best_file.read_text()
    assert "(a, b)" in source
    for split, loss in [("test", ended.best.test_loss), ("validation", ended.best.validation_loss)]:
        assert evolver.evaluate(task, source, split=split, sandbox="local").loss == loss


def test_the_folder_holds_all_that_a_report_needs(task, ended):
    with evolver.open_run(ended.folder) as opened:
        traces, front = opened.traces(), opened.ending().front
        assert opened.confinement()["backend"] == "local"
        assert opened.store.lineage(ended.best.key)
        assert all(point.key in opened.store for point in front)
    assert ended.best.validation_loss in [point.validation_loss for point in front]
    assert np.mean(traces.winner.step_errors) == pytest.approx(ended.best.test_loss)
    first = evolver.load_task(task).dataset("test").case(0)["a"]
    assert np.array_equal(np.ravel(traces.baselines["first"].estimates), first)
    assert np.shape(traces.truth) == (8, 1)


@pytest.mark.slow
def test_neither_workers_nor_a_pause_change_the_winner(task, ended, tmp_path):
    run(task, tmp_path, max_iterations=3, workers=2)
    resumed = evolver.resume(tmp_path, max_iterations=6)
    assert (resumed.best, resumed.verdicts) == (ended.best, ended.verdicts)


def test_resuming_a_spent_run_changes_nothing(ended, copy):
    notes, before = Notes(), (copy / "run.db").read_bytes()
    assert evolver.resume(copy, observer=notes).best == ended.best
    assert "new budget" in notes.text
    assert (copy / "run.db").read_bytes() == before


def test_a_new_time_counts_from_now_and_the_test_loss_waits_for_the_end(ended, copy):
    seen = []

    class Watching(evolver.Observer):
        def progress(self, progress):
            with evolver.open_run(copy) as live:
                seen.append(live.summary())

    resumed = evolver.resume(copy, time=0.2, observer=Watching())
    assert resumed.reason == "time"
    assert resumed.iterations > ended.iterations
    assert resumed.seconds >= ended.seconds + 0.19
    assert {(one.state, one.best.test_loss) for one in seen} == {("running", None)}


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("task/generate.py", "2 * a", "3 * a", r"generate\.py has changed"),
        ("settings.toml", "count = 3", "count = 4", r"islands\.count was 3"),
    ],
)
def test_a_changed_copy_is_named_and_not_mixed_in(copy, name, old, new, message):
    (copy / name).write_text((copy / name).read_text().replace(old, new))
    with pytest.raises(evolver.InputError, match=message):
        evolver.resume(copy, max_iterations=7)


def test_a_changed_original_is_named_while_the_run_keeps_its_copy(task, ended, copy):
    notes = Notes()
    (task / "first.py").write_text(EXACT)
    try:
        resumed = evolver.resume(copy, max_iterations=7, observer=notes)
    finally:
        (task / "first.py").write_text(FIRST)
    assert "first.py has changed" in notes.text
    assert resumed.baselines == ended.baselines


def test_a_folder_in_use_or_from_a_newer_version_is_refused(copy):
    with RunFolder(copy).locked(), pytest.raises(evolver.InputError, match="Another process"):
        evolver.resume(copy, max_iterations=7)
    with closing(sqlite3.connect(copy / "run.db")) as connection:
        connection.execute("PRAGMA user_version = 99")
    with pytest.raises(evolver.InputError, match="newer evolver"):
        evolver.resume(copy)


@pytest.mark.slow
def test_test_data_is_not_made_until_the_winner_is_chosen(tmp_path):
    task, out = write_task(tmp_path / "toy"), tmp_path / "run"
    made = []
    original = evolver.Task.dataset

    def dataset(self, split, **options):
        if split == "test":
            made.append((out / "best.py").read_text())
        return original(self, split, **options)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(evolver.Task, "dataset", dataset)
        summary = run(task, out, max_iterations=1)
    assert set(made) == {summary.best.source}


def test_a_users_proposer_hears_every_verdict_and_its_constants_are_tuned(task, tmp_path):
    rough = EXACT.replace("2.0", "1.25")
    proposer = Listed(rough, "import os", "def f(a, b):\n    return a[3]\n", FIRST)
    summary = run(task, tmp_path, proposer=proposer, max_iterations=9)
    assert [result.status for result in proposer.results] == ["ok", "rejected", "error", "ok"]
    assert proposer.parents
    assert (summary.method, summary.reason, summary.iterations) == ("custom", "exhausted", 2)
    assert summary.best.test_loss < 0.02
    with evolver.open_run(tmp_path) as opened:
        makers = [stored.program.proposer for stored in opened.store.lineage(summary.best.key)]
    assert makers[-2:] == ["fit", "custom"]
    with pytest.raises(evolver.InputError, match="proposer of your own"):
        evolver.resume(tmp_path, max_iterations=20)


def test_a_models_first_prompts_have_random_parents(task, tmp_path):
    with ChatServer(in_turn("No code here.")) as server:
        options = {"model": "scripted", "base_url": server.url, "max_prompts": 3}
        summary = run(task, tmp_path, method="llm", **options)
    assert (summary.reason, summary.usage.replies) == ("exhausted", 3)
    with evolver.open_run(tmp_path) as opened:
        assert all(exchange.parents and exchange.scored for exchange in opened.store.exchanges)
        assert opened.store.program_counts()["random"] >= 3


def test_a_run_that_finds_nothing_still_ends_properly(task, tmp_path):
    summary = run(task, tmp_path, proposer=Listed("nonsense"), preset="paper")
    assert summary.to_json()["best"]["file"] is None
    assert summary.baselines["first"].test_loss > 0
    assert not (tmp_path / "best.py").exists()


def test_a_run_that_cannot_start_leaves_nothing(task, tmp_path, monkeypatch):
    monkeypatch.setenv("DOCKER_HOST", f"unix://{tmp_path}/absent.sock")
    with pytest.raises(SandboxUnavailable):
        run(task, tmp_path / "new" / "run", sandbox="docker")
    assert list(tmp_path.iterdir()) == []


def test_a_mistyped_option_is_named(task, tmp_path):
    with pytest.raises(evolver.InputError, match="Did you mean 'max_iterations'"):
        run(task, tmp_path, max_iteration=3)

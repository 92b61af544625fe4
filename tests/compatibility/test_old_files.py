"""Run folders, task folders and settings that version 0.1.0 wrote still open whole."""

import json
import shutil
import tomllib
from pathlib import Path

import pytest

import evolver
from evolver.settings.loading import read_settings, to_toml
from tests.support.chat_server import ChatServer, fenced
from tests.support.releases import assert_holds, history, summary_of

OLD = Path(__file__).parent / "written_by_0_1"
PRINTED = json.loads((OLD / "printed.json").read_text())
RUNS = ["cgp-run", "llm-run"]
LOCAL = ("--sandbox", "local")


@pytest.fixture(autouse=True)
def copies(tmp_path, monkeypatch):
    for name in RUNS:
        shutil.copytree(OLD / name, tmp_path / name)
    monkeypatch.chdir(tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("name", RUNS)
def test_a_run_opens_and_is_reported_without_being_changed(name):
    printed = PRINTED["status"][name]
    with evolver.open_run(name) as run:
        summary = json.dumps(run.summary().to_json()).replace(f"{Path.cwd()}/", "")
        assert_holds(json.loads(summary), printed)
        assert run.ending().front and run.traces()
    programs, exchanges = history(name)

    summary_of("report", name)
    page = Path(name, "report.html").read_text(encoding="utf-8")
    assert f"{printed['best']['test_loss']:.6f}" in page
    assert printed["best"]["key"] in {stored.program.key for stored in programs}
    assert len(exchanges) == printed["llm"]["replies"]
    assert all(exchange.reply.splitlines()[2].strip() in page for exchange in exchanges)
    assert Path(name, "run.db").read_bytes() == (OLD / name / "run.db").read_bytes()


@pytest.mark.slow
def test_a_cgp_run_resumes():
    printed, (programs, _) = PRINTED["status"]["cgp-run"], history("cgp-run")
    summary = evolver.resume("cgp-run", max_iterations=4).to_json()
    assert (summary["iterations"], summary["reason"]) == (4, "max_iterations")
    assert summary["evaluated"] > printed["evaluated"]
    assert_holds(summary["baselines"], printed["baselines"])
    assert summary["best"]["test_loss"] < printed["baselines"]["observations"]
    assert history("cgp-run")[0][: len(programs)] == programs


@pytest.mark.slow
def test_a_run_with_a_model_resumes_and_is_audited():
    _, exchanges = history("llm-run")
    reply = fenced("def f(x, z):\n    return unit(0.75 * rotate(x) + 0.25 * z)")
    with ChatServer(lambda _: reply) as server:
        summary = evolver.resume("llm-run", max_prompts=4, base_url=server.url)
    assert (server.count, summary.usage.prompts, summary.usage.prompt_tokens) == (2, 4, 400)
    assert all("rotate(x)" in prompt for prompt in server.prompts)
    assert summary.verdicts["ok"] > PRINTED["status"]["llm-run"]["verdicts"]["ok"]
    assert history("llm-run")[1][:2] == exchanges
    assert summary_of("audit", "llm-run")["findings"] == []


def test_the_winner_of_an_old_run_is_applied_and_exported():
    applied = summary_of("apply", "cgp-run", "cgp-run/task/data.csv", "--out", "out.csv", *LOCAL)
    assert (applied["rows"], applied["columns"]) == (300, ["estimate_true_x", "estimate_true_y"])
    summary_of("export", "cgp-run", "--to", "c", "--out", "c")
    assert "filter_update" in Path("c/filter.h").read_text()


@pytest.mark.parametrize("name", RUNS)
def test_a_task_gives_the_same_losses(name):
    assert_holds(summary_of("task", "check", f"{name}/task", *LOCAL), PRINTED["task check"][name])


@pytest.mark.slow
def test_helpers_keep_names_that_are_also_operations():
    """The kernel must run the task's own functions, which differ from the built-in ones."""
    task = evolver.load_task("llm-run/task")
    assert task.problem.operations[-3:] == ("cross", "rotate", "unit")
    summary = evolver.run(
        task, out="new", config="cgp-run/settings.toml", max_iterations=2, sandbox="local"
    )
    assert summary.best.test_loss < 1.1 * summary.baselines["turning"].test_loss
    with evolver.open_run("new") as run:
        bred = [one for one in run.programs() if one.program.estimated and "rotate(" in one.listing]
    verdict = evolver.evaluate(task, bred[-1].listing, split="validation", sandbox="local")
    assert verdict.loss == pytest.approx(bred[-1].program.validation, rel=1e-3)


@pytest.mark.parametrize("name", RUNS)
def test_settings_keep_every_value(name):
    path = Path(name, "settings.toml")
    assert_holds(tomllib.loads(to_toml(read_settings(path))), tomllib.loads(path.read_text()))


@pytest.mark.slow
@pytest.mark.parametrize("flags", PRINTED["task new"])
def test_task_new_gives_the_same_signature_and_baselines(flags):
    printed = PRINTED["task new"][flags]
    summary_of("task", "new", "made", "--from-csv", "cgp-run/task/data.csv", *flags.split())
    made = tomllib.loads(Path("made/task.toml").read_text())
    made |= summary_of("task", "check", "made", *LOCAL)
    programs = {(one["role"], one["name"]): one for one in made["programs"]}
    made["programs"] = [programs[one["role"], one["name"]] for one in printed["programs"]]
    assert_holds(made, printed)

"""A log's, a table's and a program task's run from the release at b6337d0 still open whole."""

import json
import re
import runpy
import shutil
from pathlib import Path

import numpy as np
import pytest

import evolver
from tests.support.chat_server import ChatServer, fenced
from tests.support.releases import assert_holds, history, summary_of

OLD = Path(__file__).parent / "written_by_b6337d0"
PRINTED = json.loads((OLD / "printed.json").read_text())["status"]
BRED = ["log-run", "table-run"]


@pytest.fixture(autouse=True)
def copies(tmp_path, monkeypatch):
    for name in PRINTED:
        shutil.copytree(OLD / name, tmp_path / name)
    monkeypatch.chdir(tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("name", PRINTED)
def test_a_run_opens_and_is_reported_without_being_changed(name):
    with evolver.open_run(name) as run:
        summary = json.dumps(run.summary().to_json()).replace(f"{Path.cwd()}/", "")
    assert_holds(json.loads(summary), PRINTED[name])
    summary_of("report", name, "--export", "figures")
    assert PRINTED[name]["best"]["key"] in Path("figures/programs.csv").read_text()
    assert Path(name, "run.db").read_bytes() == (OLD / name / "run.db").read_bytes()


@pytest.mark.slow
@pytest.mark.parametrize("name", BRED)
def test_a_run_resumes_on_the_splits_that_it_had(name):
    printed, (programs, _) = PRINTED[name], history(name)
    scored = summary_of("eval", name, "--sandbox", "local")
    assert scored["loss"] == pytest.approx(printed["best"]["test_loss"], rel=1e-9)
    summary = evolver.resume(name, max_iterations=3).to_json()
    assert summary["iterations"] == 3 and summary["evaluated"] > printed["evaluated"]
    assert_holds(summary["baselines"], printed["baselines"])
    assert history(name)[0][: len(programs)] == programs


@pytest.mark.slow
def test_a_program_tasks_run_resumes():
    _, exchanges = history("program-run")
    with ChatServer(lambda _: fenced("def guess():\n    return 4.0")) as server:
        summary = evolver.resume("program-run", max_prompts=3, base_url=server.url)
    assert (server.count, summary.usage.prompts) == (1, 3)
    assert "4.0" in Path("program-run/best.py").read_text()
    assert history("program-run")[1][:2] == exchanges


@pytest.mark.parametrize("name", BRED)
def test_an_export_keeps_its_interface_and_its_estimates(name):
    for language in ("python", "c", "sympy"):
        summary_of("export", name, "--to", language, "--out", "new")
    folders = OLD / "exports" / name, Path("new")
    old, new = (runpy.run_path(str(folder / "filter.py")) for folder in folders)
    assert {key for key in old if not key.startswith("_")} <= new.keys()
    filters, seen = (old["Filter"](), new["Filter"]()), len(old["OBSERVED"])
    for time, row in enumerate(np.random.default_rng(0).uniform(1, 2, size=(9, 2))):
        before, after = (one.update(time, row[:seen], row[seen:]) for one in filters)
        assert after == pytest.approx(before, rel=1e-12)
    before, after = (
        set(re.findall(r"(?m)^(?:#define .*|\w[^;{]*\);)", (folder / "filter.h").read_text()))
        for folder in folders
    )
    assert len(before) > 4 and before <= after

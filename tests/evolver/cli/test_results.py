import json
import os
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.image import imread

from evolver.errors import InputError
from evolver.report.writing import write_report
from tests.support.chat_server import ChatServer, fenced, in_turn
from tests.support.runs import EXACT, QUICK_TOML, evolver, started, summary_of, wait_until
from tests.support.runs import write_task as write_toy
from tests.support.shipped_runs import COLUMNS, NO_TRUTH, log_task, random_log, run_of, write_rows
from tests.support.stored_runs import stored_run


@pytest.mark.slow
def test_a_real_run_with_prompts_is_reported_and_exported(tmp_path):
    run, figures = tmp_path / "run", tmp_path / "new" / "figures"
    replies = in_turn("<script>1</script>\n" + fenced(EXACT), fenced("def f(a, b): return a[1]"))
    with ChatServer(replies) as server:
        model = ("--method", "llm", "--model", "scripted", "--base-url", server.url)
        options = ("--max-prompts", 2, "--sandbox", "local", "--workers", 1, "--out", run)
        summary = summary_of("run", write_toy(tmp_path / "toy"), *model, *options)
    # A user's matplotlibrc must not send labels to LaTeX.
    (tmp_path / "matplotlibrc").write_text("text.usetex: True\n")
    bare = os.environ | {"PATH": ""}
    done = evolver("report", run, "--export", figures, "--json", cwd=tmp_path, env=bare)
    assert done.returncode == 0, done.stderr
    written = json.loads(done.stdout)
    page = Path(written["file"]).read_text(encoding="utf-8")
    for words in (f"{summary['best']['test_loss']:.6f}", "No leak found", "&lt;script&gt;1"):
        assert words in page
    assert sorted(map(Path, written["exports"])) == sorted(figures.iterdir())
    for name in ("overview", "graph", "baselines", "step-errors", "estimates", "front"):
        assert ElementTree.parse(figures / f"{name}.svg").getroot().tag.endswith("svg")
        assert imread(figures / f"{name}.png")[..., :3].std() > 0.02
    lines = (figures / "programs.jsonl").read_text().splitlines()
    assert summary["best"]["key"] in [json.loads(line)["key"] for line in lines]


@pytest.mark.slow
def test_a_live_run_is_reported_and_goes_on(tmp_path):
    run, config = tmp_path / "run", tmp_path / "quick.toml"
    config.write_text(QUICK_TOML)
    options = ("--time", "1h", "--sandbox", "local", "--workers", 1, "--config", config)
    with started("run", write_toy(tmp_path / "toy"), *options, "--out", run) as process:
        wait_until(process, run, lambda summary: summary.best)
        page = write_report(run).page.read_text(encoding="utf-8")
        seen = wait_until(process, run, lambda summary: True).iterations
        wait_until(process, run, lambda summary: summary.iterations > seen)
    assert "is running" in page
    assert 'id="plot-graph"' in page


@pytest.mark.slow
def test_a_folder_without_a_run_is_one_message(tmp_path):
    done = evolver("report", tmp_path)
    assert (done.returncode, done.stdout) == (2, "")
    assert "holds no run" in done.stderr
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("out", "message"),
    [
        ("run.db", "ends in .html"),
        ("run.db/page.html", "Not a directory"),
        ("folder.html", "Is a directory"),
    ],
)
def test_a_bad_place_for_the_page_is_refused_and_harms_nothing(tmp_path, out, message):
    run = stored_run(tmp_path / "run", programs=0)
    (run / "folder.html").mkdir()
    before = (run / "run.db").read_bytes()
    with pytest.raises(InputError, match=message):
        write_report(run, out=run / out)
    assert (run / "run.db").read_bytes() == before
    assert not list(run.glob("*.new"))


@pytest.mark.slow
def test_apply_reports_what_it_wrote(tmp_path, backend):
    run, out = run_of(tmp_path / "run", log_task(tmp_path / "task", NO_TRUTH)), tmp_path / "out.csv"
    rows = random_log(np.random.default_rng(0), missed=0)
    log = write_rows(tmp_path / "log.csv", rows, COLUMNS[:5])
    added = ["estimate_a", "estimate_b", "predicted_a", "predicted_b"]
    assert summary_of("apply", run, log, "--out", out, "--sandbox", backend) == {
        "file": str(out),
        "rows": len(rows),
        "columns": added,
        "warnings": [],
        "sandbox": backend,
    }
    assert out.read_text().splitlines()[0] == ",".join([*COLUMNS[:5], *added])


@pytest.mark.slow
def test_export_lists_its_files_or_exits_with_two(tmp_path):
    run = run_of(tmp_path / "run", log_task(tmp_path / "task"))
    written = summary_of("export", run, "--to", "c", "--out", tmp_path)
    assert written == {"to": "c", "files": [str(tmp_path / f"filter.{end}") for end in "hc"]}
    refused = evolver("export", tmp_path, "--to", "python", "--out", tmp_path)
    assert (refused.returncode, refused.stdout) == (2, "")
    assert "holds no run" in refused.stderr

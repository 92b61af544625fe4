from tests.support.runs import evolver, summary_of
from tests.support.shipped_runs import log_task, run_of


def test_export_lists_its_files_or_exits_with_two(tmp_path):
    run = run_of(tmp_path / "run", log_task(tmp_path / "task"))
    written = summary_of("export", run, "--to", "c", "--out", tmp_path)
    assert written == {"to": "c", "files": [str(tmp_path / f"filter.{end}") for end in "hc"]}
    refused = evolver("export", tmp_path, "--to", "python", "--out", tmp_path)
    assert (refused.returncode, refused.stdout) == (2, "")
    assert "holds no run" in refused.stderr

import json
from pathlib import Path

import pytest
import structlog

from evolver import run_log


def test_events_become_json_lines_and_warnings_reach_the_user(tmp_path, capsys):
    notes = []
    with run_log.logging_to(tmp_path / "log.jsonl", notes.append):
        run_log.get_logger("evolver.test").info("progress", iterations=3)
        structlog.get_logger("sandbox").warning("slow", seconds=2)
    first, second = map(json.loads, (tmp_path / "log.jsonl").read_text().splitlines())
    assert (first["event"], first["iterations"], second["level"]) == ("progress", 3, "warning")
    assert notes == ["slow (seconds: 2)"]
    assert capsys.readouterr().out == ""


def test_the_log_stops_growing(tmp_path, monkeypatch):
    monkeypatch.setattr(run_log, "MAX_BYTES", 1000)
    with run_log.logging_to(tmp_path / "log.jsonl", print):
        for _ in range(300):
            run_log.get_logger("evolver.test").info("progress")
    assert 0 < sum(path.stat().st_size for path in tmp_path.iterdir()) <= 4000


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="there is no /dev/full")
def test_a_log_on_a_full_disk_prints_no_traceback(tmp_path, capsys):
    (tmp_path / "log.jsonl").symlink_to("/dev/full")
    with run_log.logging_to(tmp_path / "log.jsonl", print):
        run_log.get_logger("evolver.test").info("progress")
    assert capsys.readouterr().err == ""

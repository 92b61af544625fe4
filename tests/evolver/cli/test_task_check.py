import json

from typer.testing import CliRunner

from evolver.cli.app import app
from tests.support.task_folders import MANIFEST, write_task

CSV = '[csv]\nfile = "log.csv"\ncolumns = { z = ["seen"] }\ntruth = ["true"]\n'


def check(folder, *options):
    result = CliRunner().invoke(app, ["task", "check", str(folder), *options])
    assert result.exit_code == 0, result.output
    return result.stdout


def test_a_wild_value_warns_by_line_until_the_line_is_skipped(tmp_path):
    manifest = MANIFEST.partition("[generator]")[0] + CSV
    rows = [f"{row},{row}" for row in range(50)]
    rows[0], rows[5], rows[7], rows[20] = ",0", "n/a,5", "7,", "-9999,20"
    (write_task(tmp_path, manifest=manifest) / "log.csv").write_text(
        "\n".join(["seen,true", "m,m", *rows])
    )
    text = check(tmp_path)
    assert "line 23 has a wild value in 'seen': -9999." in text and "skip_lines = [23]" in text
    assert "Missed values: 2 in 'seen', 1 in 'true'." in text and "All checks passed." in text
    log = json.loads(check(tmp_path, "--json"))["log"]
    assert log["wild_values"] == [{"line": 23, "column": "seen", "value": -9999}]
    assert (log["unit_lines"], log["first_lines_left_out"], log["unscored_rows"]) == ([2], [3], 1)

    write_task(tmp_path, manifest=f"{manifest}skip_lines = [23]\n")
    assert "wild" not in check(tmp_path)

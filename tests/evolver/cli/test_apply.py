import numpy as np

from tests.support.runs import summary_of
from tests.support.shipped_runs import COLUMNS, NO_TRUTH, log_task, random_log, run_of, write_rows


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

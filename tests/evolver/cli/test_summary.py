from dataclasses import replace

import pytest

import evolver
from evolver.cli.summary import print_summary
from tests.support.stored_runs import stored_run


@pytest.mark.parametrize(("count", "words"), [(1, "1 iteration"), (1200, "1,200 iterations")])
def test_iterations_are_counted_in_plain_words(tmp_path, capsys, count, words):
    stored_run(tmp_path / "run")
    with evolver.open_run(tmp_path / "run") as run:
        print_summary(replace(run.summary(), iterations=count), as_json=False)
    assert f", {words}\n" in capsys.readouterr().out

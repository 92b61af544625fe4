import csv
import io
import json
from dataclasses import replace

import pytest

from evolver.core.graph import Graph
from evolver.report.writing import write_tables
from evolver.store.records import StoredProgram
from tests.support.runs import bred

PROGRAM = bred(2, -1.5, parents=("p", "q"))


def exported(program, listing):
    table, lines = io.StringIO(newline=""), io.StringIO()
    write_tables([StoredProgram(program, listing, 3, 4, 5.0)], table, lines)
    (row,) = csv.DictReader(io.StringIO(table.getvalue(), newline=""))
    (line,) = lines.getvalue().splitlines()
    return row, json.loads(line)


def test_both_formats_hold_the_program_and_numbers_stay_numbers():
    listing = 'def f(a, b):\n    return "a, b"\n'
    row, record = exported(PROGRAM, listing)
    assert (row["train_loss"], row["validation_loss"], row["parents"]) == ("-1.5", "", "p q")
    assert (record["train_loss"], record["validation_loss"]) == (-1.5, None)
    assert (record["island"], record["iteration"], record["parents"]) == (3, 4, ["p", "q"])
    assert row["source"] == record["source"] == listing
    assert Graph.from_json(record["graph"]) == PROGRAM.graph


def test_the_losses_of_any_graph_are_marked_as_estimates():
    lifted = replace(PROGRAM, source="def f(a, b):\n    return a\n")
    for program, estimated in (
        (PROGRAM, True),
        (lifted, True),
        (replace(lifted, graph=None), False),
    ):
        row, record = exported(program, "pass")
        assert (row["estimated"], record["estimated"]) == (str(estimated), estimated)


@pytest.mark.parametrize("text", ["=1+1", "+1", "-1", "@SUM(A1)", "\t=1", " \n=1", "\uff1d1"])
def test_a_formula_is_text_in_csv_and_exact_in_json(text):
    row, record = exported(replace(PROGRAM, proposer=text), text)
    assert row["proposer"] == row["source"] == f"'{text}"
    assert record["proposer"] == record["source"] == text


def test_csv_spells_out_control_characters():
    row, record = exported(PROGRAM, "\r=1\x1b[2J\u2028")
    assert row["source"] == r"\r=1\x1b[2J\u2028"
    assert record["source"] == "\r=1\x1b[2J\u2028"


def test_a_whole_programs_score_and_metrics_follow_the_other_columns():
    metrics = {"combined_score": 1.5, '=odd,"name"': 2.0}
    row, record = exported(replace(PROGRAM, metrics=metrics), "pass")
    assert list(row)[11:] == ["source", "score", "metrics"]
    assert float(row["score"]) == record["score"] == 1.5
    assert json.loads(row["metrics"]) == record["metrics"] == metrics

    row, record = exported(PROGRAM, "pass")
    assert (row["score"], row["metrics"], record["score"], record["metrics"]) == (
        "",
        "",
        None,
        None,
    )

"""Every stored program, as CSV for spreadsheets and as JSON Lines for programs."""

import csv
import json
from collections.abc import Iterable
from typing import Any, TextIO

from evolver.store.records import StoredProgram
from evolver.text import FORMULA_MARKS, printable

EXPORT_VERSION = 1
COLUMNS = (
    *("version", "key", "proposer", "island", "iteration", "seconds", "size"),
    *("train_loss", "validation_loss", "estimated", "parents", "source"),
    *("score", "metrics"),
)


def write_tables(programs: Iterable[StoredProgram], table: TextIO, lines: TextIO) -> None:
    """Both in one pass, so that they hold the same programs even while the run goes on."""
    writer = csv.writer(table, quoting=csv.QUOTE_NONNUMERIC)
    writer.writerow(COLUMNS)
    for stored in programs:
        record = _record(stored)
        writer.writerow(map(_cell, record.values()))
        graph = stored.program.graph
        record["graph"] = graph.pruned().to_json() if graph else None
        lines.write(json.dumps(record, allow_nan=False) + "\n")


def _record(stored: StoredProgram) -> dict[str, Any]:
    program = stored.program
    origin = (program.key, program.proposer, stored.island, stored.iteration, stored.seconds)
    scores = (program.size, program.loss, program.validation, program.estimated)
    evaluation = (0.0 - program.loss, program.metrics) if program.metrics else (None, None)
    values = (EXPORT_VERSION, *origin, *scores, program.parents, stored.listing, *evaluation)
    return dict(zip(COLUMNS, values, strict=True))


def _cell(value: object) -> object:
    if isinstance(value, tuple):
        value = " ".join(value)
    if isinstance(value, dict):
        value = json.dumps(value, allow_nan=False)
    if not isinstance(value, str):
        return value
    text = printable(value)
    return f"'{text}" if text.lstrip().startswith(FORMULA_MARKS) else text

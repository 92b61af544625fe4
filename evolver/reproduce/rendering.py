"""The comparison as JSON, as text for a terminal and as Markdown."""

import shlex
from collections.abc import Mapping, Sequence
from typing import Any

from evolver.reproduce.comparison import Compared, Line, Seed
from evolver.reproduce.published import Figure
from evolver.reproduce.runs import Finished

VERSION = 1
_HEADINGS = ("Task", "Method", "Ours", "Paper", "Each seed (size)")
_LEGEND = "Test loss ± standard error. For a search method, ours is the median over its seeds."


def to_json(tables: Mapping[str, Compared]) -> dict[str, Any]:
    return {
        "version": VERSION,
        "tables": {
            name: {"title": one.table.title, "rows": [_line_json(line) for line in one.lines]}
            for name, one in tables.items()
        },
    }


def to_text(tables: Mapping[str, Compared]) -> str:
    blocks = []
    for one in tables.values():
        rows = [_HEADINGS, *_cells(one)]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
        blocks += [one.table.title, "\n".join(lines), one.table.note]
    return "\n\n".join(filter(None, [*blocks, _LEGEND]))


def to_markdown(tables: Mapping[str, Compared]) -> str:
    """The tables, each followed by the winner of every run and the command that makes it."""
    blocks = [_LEGEND]
    for one in tables.values():
        rows = [_HEADINGS, ("---",) * len(_HEADINGS), *_cells(one)]
        table = "\n".join(f"| {' | '.join(row)} |" for row in rows)
        blocks += [f"## {one.table.title}", table, one.table.note]
        for line in one.lines:
            if line.seeds and not line.row.file:
                blocks += [
                    f"<details><summary>Winners: {line.row.task}, {line.name}</summary>",
                    *(_listing(seed.run) for seed in line.seeds),
                    "</details>",
                ]
    return "\n\n".join(filter(None, blocks)) + "\n"


def _line_json(line: Line) -> dict[str, Any]:
    return {
        "task": line.row.task,
        "file": line.row.file,
        "method": line.name,
        "ours": line.ours and line.ours.model_dump(),
        "paper": line.paper and line.paper.model_dump(),
        "seeds": [_seed_json(seed) for seed in line.seeds],
    }


def _seed_json(seed: Seed) -> dict[str, Any]:
    summary = seed.run.summary
    return {
        "seed": summary.seed,
        "loss": seed.figure and seed.figure.loss,
        "stderr": seed.figure and seed.figure.stderr,
        "size": summary.best and summary.best.size,
        "equivalent_to": summary.equivalent_to,
        "evaluated": summary.evaluated,
        "seconds": summary.seconds,
        "folder": str(summary.folder),
        "command": _command(seed.run),
    }


def _cells(compared: Compared) -> Sequence[tuple[str, ...]]:
    digits, cells, previous = compared.table.digits, [], None
    for line in compared.lines:
        label = "" if line.row == previous else line.row.file or line.row.task
        ours = _figure(line.ours, digits) or ("failed" if line.seeds else "-")
        seeds = ", ".join(_seed(seed, digits) for seed in line.seeds)
        cells.append((label, line.name, ours, _figure(line.paper, digits) or "-", seeds))
        previous = line.row
    return cells


def _figure(figure: Figure | None, digits: int) -> str:
    if figure is None:
        return ""
    error = "" if figure.stderr is None else f" ± {figure.stderr:.2g}"
    return f"{figure.loss:.{digits}f}{error}"


def _seed(seed: Seed, digits: int) -> str:
    best = seed.run.summary.best
    return f"{seed.figure.loss:.{digits}f} ({best.size})" if seed.figure and best else "failed"


def _command(run: Finished) -> str:
    settings = run.settings
    options: dict[str, object] = {
        "method": settings.method,
        "seed": settings.seed,
        "preset": settings.preset,
    }
    options |= settings.budget.model_dump()
    if settings.budget.time:
        options["time"] = f"{settings.budget.time:.10g}s"
    options["workers"] = settings.workers
    if settings.uses_model:
        options["model"] = settings.llm.model
    words = ["evolver", "run", run.task]
    for name, value in options.items():
        if value is not None:
            words += [f"--{name.replace('_', '-')}", str(value)]
    return shlex.join(words)


def _listing(run: Finished) -> str:
    summary = run.summary
    text = f"`{_command(run)}` scored {summary.evaluated:,} candidates."
    if summary.best is None:
        return f"{text} None was valid."
    if summary.equivalent_to:
        text += f" The winner computes the same estimates as {', '.join(summary.equivalent_to)}."
    return f"{text}\n\n```python\n{summary.best.source.strip()}\n```"

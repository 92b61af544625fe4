"""A run's front as a small table for the terminal."""

import ast
import re
import textwrap

from evolver.store.results import Measured
from evolver.store.summary import Summary
from evolver.text import format_loss

_MOST_ROWS = 16
_FORMULA_WIDTH = 68


def shown_points(summary: Summary) -> list[Measured]:
    """The front, evenly thinned if it is long. Its ends and the winner always stay."""
    front, last = summary.front, len(summary.front) - 1
    if len(front) <= _MOST_ROWS:
        return list(front)
    kept = {row * last // (_MOST_ROWS - 2) for row in range(_MOST_ROWS - 1)}
    return [point for place, point in enumerate(front) if place in kept or point == summary.best]


def front_lines(summary: Summary) -> list[str]:
    """Nothing where there is no choice."""
    if len(summary.front) < 2:
        return []
    points = shown_points(summary)
    formulas = ["" if summary.objective else _formula(point.source) for point in points]
    rows = [("", "Size", "Score" if summary.objective else "Validation loss", "")]
    for point, formula in zip(points, formulas, strict=True):
        figure = format_loss(point.score if summary.objective else point.validation_loss)
        rows.append(("winner" * (point == summary.best), str(point.size), figure, formula))
    lines = [f"{a:6}  {b:>4}  {c:15}  {d}".rstrip() for a, b, c, d in rows]
    if len(points) < len(summary.front):
        lines.append(f"These are {len(points)} of {len(summary.front)}. --json has them all.")
    commands = "eval" if summary.objective else "eval, apply or export"
    return [*lines, f"To take another program of this front, give --size N to {commands}."]


def _formula(source: str) -> str:
    """What a program computes, if it has one result and only assignments lead to it."""
    try:
        function = ast.parse(source).body[-1]
    except (SyntaxError, ValueError, IndexError, RecursionError):
        return ""
    match function:
        case ast.FunctionDef(body=[*steps, ast.Return(value=ast.Name() as result)]) if all(
            isinstance(step, ast.Assign) for step in steps
        ):
            texts = [ast.get_source_segment(source, step) or "" for step in steps] or [result.id]
            # A long sum is in parentheses, with a line for each term.
            texts = [t.replace("(\n", "", 1)[:-1] if " = (\n" in t else t for t in texts]
            # Beside a column that is called pi, the constant has to keep its prefix.
            has_own_pi = any(one.arg == "pi" for one in function.args.args)
            text = re.sub(r"\bnp\.(?!pi\b)" if has_own_pi else r"\bnp\.", "", "; ".join(texts))
            return textwrap.shorten(text, _FORMULA_WIDTH, placeholder=" ...")
    return ""

"""A winner as a Python class that needs only numpy. Its source is parsed, and never executed."""

import ast
import math
from contextlib import suppress
from textwrap import indent
from typing import Any

from evolver.core.signal import GAP
from evolver.errors import InputError
from evolver.export.log_layout import LogLayout, log_layout
from evolver.export.rendering import render
from evolver.export.winner import Part, Winner
from evolver.graph.render.names import Names
from evolver.graph.syntax import names_in
from evolver.text import printable
from sandbox.worker.vocabulary import PREDEFINED


def python_files(winner: Winner) -> dict[str, str]:
    layout, names = log_layout(winner), Names({"self", "values"})
    parameters = {field: names.claim(field) for field in winner.fields}
    text = render(
        "filter.py",
        {"literal": ascii, "body": _commented_body if winner.problem.covariance else _body},
        winner=winner,
        problem=winner.problem,
        log=layout,
        parameters=parameters,
        columns=[parameters[field] for field in layout.formula] if layout else [],
        arguments=_arguments(winner, layout) if layout else [],
    )
    try:
        compile(text, "filter.py", "exec")
    except SyntaxError as error:
        raise InputError(f"The winner cannot stand inside a class's file: {error.msg}.") from None
    return {"filter.py": text}


def _arguments(winner: Winner, layout: LogLayout) -> list[str]:
    """What `update` passes for each field."""
    arguments = {GAP: "dt"}
    for field, (array, start) in layout.places.items():
        stop = start + math.prod(winner.problem.shapes[field])
        holder = array if array == "seen" else f"self._{array}"
        arguments[field] = (
            holder if layout.fills(array, stop - start) else f"{holder}[{start}:{stop}]"
        )
    return [arguments[field] for field in winner.fields]


def _body(part: Part) -> str:
    """The part's file as the body of a function, so that no two parts or filters share a name."""
    module = ast.parse("\n\n".join([*part.helpers, part.source]))
    shared = {name for node in ast.walk(module) if type(node) is ast.Global for name in node.names}
    statements = [
        ast.unparse(_GlobalsToNonlocals().visit(statement))
        for statement in module.body
        if not isinstance(statement, ast.Global) and not _is_future_import(statement)
    ]
    declarations = [f"{name}: object" for name in sorted(shared)]
    return "\n\n".join([*_imports(module), *declarations, *statements, f"return {part.function}"])


def _commented_body(part: Part) -> str:
    """`_body` with the file's own comments and layout, if it means the same once indented."""
    plain, source = _body(part), "\n\n".join([*part.helpers, part.source.strip("\n")])
    text = "\n\n".join([*_imports(ast.parse(source)), source, f"return {part.function}"])
    with suppress(SyntaxError):
        # A line break that Python does not know would let code out of a comment.
        if printable(text) == text and _meaning(text) == _meaning(plain):
            return text
    return plain


def _meaning(body: str) -> str:
    module = ast.parse(f"def load():\n{indent(body, '    ')}")
    for node in ast.walk(module):
        if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
            node.value.value = None  # a docstring
    return ast.dump(module)


def _imports(module: ast.Module) -> list[str]:
    """The sandbox provides these without an import."""
    used = names_in(module)
    return [f"import {name}" for name in PREDEFINED if name in used and name != "np"]


def _is_future_import(statement: ast.stmt) -> bool:
    return isinstance(statement, ast.ImportFrom) and statement.module == "__future__"


class _GlobalsToNonlocals(ast.NodeTransformer):
    def visit_Global(self, node: ast.Global) -> Any:
        return ast.Nonlocal(node.names)

"""Caps on size and depth, checked with `ast` because LibCST overflows its stack on deep input."""

import ast
import contextlib
import warnings
from collections.abc import Iterator

from sandbox.gate.rejection import Rejection

MAX_BYTES = 65_536
MAX_NODES = 5_000
MAX_DEPTH = 80
FILENAME = "<candidate>"

# The compiler's warnings quote the candidate, and are no concern of the host's terminal.
warnings.filterwarnings("ignore", module=FILENAME)


@contextlib.contextmanager
def python_errors_rejected() -> Iterator[None]:
    try:
        yield
    except SyntaxError as error:
        message = error.msg[:200].encode("ascii", "backslashreplace").decode()
        raise Rejection(error.lineno or None, f"not valid Python: {message}") from None
    except (RecursionError, MemoryError):  # the parser reports a full stack as MemoryError
        raise Rejection(None, f"the program is nested deeper than {MAX_DEPTH} levels") from None
    except ValueError:
        raise Rejection(None, "the program holds a character or number Python refuses") from None


def parse(source: str) -> ast.Module:
    if len(source) > MAX_BYTES or len(source.encode()) > MAX_BYTES:
        raise Rejection(None, f"the program is longer than {MAX_BYTES:,} bytes")
    return ast.parse(source.removeprefix("\ufeff"), FILENAME)


def check_caps(tree: ast.Module) -> None:
    count = 0
    pending: list[tuple[ast.AST, int, int]] = [(tree, 0, 1)]
    while pending:
        node, depth, line = pending.pop()
        line = getattr(node, "lineno", line)
        count += isinstance(node, ast.stmt | ast.expr)
        if count > MAX_NODES:
            raise Rejection(None, f"the program has more than {MAX_NODES:,} syntax nodes")
        if depth > MAX_DEPTH:
            raise Rejection(line, f"the program is nested deeper than {MAX_DEPTH} levels")
        pending.extend((child, depth + _levels(node), line) for child in ast.iter_child_nodes(node))


def _levels(node: ast.AST) -> int:
    """LibCST nests what `ast` keeps in a flat list: `a or b or c`, and a comprehension's loops."""
    if isinstance(node, ast.BoolOp):
        return len(node.values) - 1
    return 1 + len(getattr(node, "generators", ()))


def original_line(tree: ast.Module, text: str, line: int, column: int) -> int:
    """The author's line for a position in `text`, which is `tree` unparsed."""
    found = 1
    for old, new in zip(ast.walk(tree), ast.walk(ast.parse(text, FILENAME)), strict=False):
        if type(old) is not type(new):
            break
        if isinstance(new, ast.stmt | ast.expr | ast.keyword):
            end = (new.end_lineno or 0, new.end_col_offset or 0)
            if (new.lineno, new.col_offset) <= (line, column) < end:
                found = getattr(old, "lineno", found)
    return found

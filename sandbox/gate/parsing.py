"""Caps on size and depth, checked with `ast` because LibCST overflows its stack on deep input."""

import ast
import contextlib
import re
import warnings
from collections.abc import Iterator

from sandbox.gate.rejection import Rejection
from sandbox.gate.trees import children

# Room for a written-out Jacobian of 12 states, which has half as much. The gate's time is linear.
MAX_BYTES = 131_072
MAX_NODES = 25_000
MAX_DEPTH = 80
FILENAME = "<candidate>"

_COUNTED = (ast.stmt, ast.expr, ast.arg, ast.alias)
_WITH_FLAT_LISTS = {
    *(ast.Global, ast.Nonlocal, ast.ImportFrom, ast.BoolOp),
    *(ast.ListComp, ast.SetComp, ast.DictComp, ast.GeneratorExp),
}

_TOO_DEEP = f"the program is nested deeper than {MAX_DEPTH} levels"
# For `import a.a.a...`, `ast` itself takes quadratic time and memory, and then shows no depth.
_LONG_DOTTED_NAME = re.compile(rf"(?:\.[\s\\]*+[\w\x80-\U0010ffff]++[\s\\]*+){{{MAX_DEPTH}}}")

_ATTEMPTS = 5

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
        raise Rejection(None, _TOO_DEEP) from None
    except ValueError:
        raise Rejection(None, "the program holds a character or number Python refuses") from None


def parse(source: str) -> ast.Module:
    if len(source) > MAX_BYTES or len(source.encode()) > MAX_BYTES:
        raise Rejection(None, f"the program is longer than {MAX_BYTES:,} bytes")
    if chain := _LONG_DOTTED_NAME.search(source):
        raise Rejection(source.count("\n", 0, chain.start()) + 1, _TOO_DEEP)
    source = source.removeprefix("\ufeff")
    # Some releases of CPython 3.11 miscount the depth while another thread parses too.
    for _ in range(_ATTEMPTS):
        with contextlib.suppress(SystemError):
            return ast.parse(source, FILENAME)
    return ast.parse(source, FILENAME)


def counted(tree: ast.AST) -> int:
    return sum(isinstance(node, _COUNTED) for node in ast.walk(tree))


def check_caps(tree: ast.Module) -> list[ast.AST]:
    """Returns the nodes that it counted, which spares the next step a walk."""
    count, nodes = 0, []
    pending: list[tuple[ast.AST, int, int]] = [(tree, -1, 1)]
    while pending:
        node, depth, line = pending.pop()
        nodes.append(node)
        line = getattr(node, "lineno", line)
        count += isinstance(node, _COUNTED)
        depth += 1
        if type(node) in _WITH_FLAT_LISTS:
            count += len(node.names) if isinstance(node, ast.Global | ast.Nonlocal) else 0
            depth += _further_levels(node)
        if count > MAX_NODES:
            raise Rejection(None, f"the program has more than {MAX_NODES:,} syntax nodes")
        if depth >= MAX_DEPTH and depth + hasattr(node, "ctx") > MAX_DEPTH:  # A context is a level.
            raise Rejection(line, _TOO_DEEP)
        if type(node) is not ast.Name:
            pending += [(child, depth, line) for child in children(node)]
    return nodes


def _further_levels(node: ast.AST) -> int:
    """LibCST nests what `ast` keeps in a flat list: `a or b or c`, a comprehension's loops."""
    if isinstance(node, ast.ImportFrom):
        return node.level  # each leading dot is slow to parse
    if isinstance(node, ast.BoolOp):
        return len(node.values) - 2
    return len(getattr(node, "generators", ()))


def original_line(tree: ast.Module, text: str, line: int, column: int) -> int:
    """The author's line for a position in `text`, which is `tree` unparsed."""
    found = 1
    ast.fix_missing_locations(tree)
    for old, new in zip(ast.walk(tree), ast.walk(ast.parse(text, FILENAME)), strict=False):
        if type(old) is not type(new):
            break
        if isinstance(new, ast.stmt | ast.expr | ast.keyword):
            end = (new.end_lineno or 0, new.end_col_offset or 0)
            if (new.lineno, new.col_offset) <= (line, column) < end:
                found = getattr(old, "lineno", found)
    return found

"""The top-level statements of a text, with the names that each binds and reads."""

import ast
import re
import symtable
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from evolver.llm.replies.markdown import parse, without_margin
from sandbox.worker.vocabulary import PREDEFINED

# For one reply, in characters. Each call of the parser counts as a few lines besides.
_PARSING_BUDGET = 1 << 21
_COST_OF_A_CALL = 200
_MAX_EXTENSIONS = 100

_LIBRARIES = {*PREDEFINED, *PREDEFINED.values()}
_DEF = re.compile(r"def\s++(\w++)\s*+\(")
_LOOKS_LIKE_CODE = re.compile(
    r"(?:async )?def \w+ ?\(|class \w+[:(]|@\w|(?:if|for|while|with|try)\b.*:$|from [\w.]+ import "
    r"|[^\W\d][\w.]*+(?:\[.*\]|(?:, ?\w+)*+) ?(?:: ?[\w.]+ ?)?[-+*/@]{0,2}=|[\w.]+\(.*[(,\[]$"
)
_CONTINUES = re.compile(r"[#)\]}]|(?:else|finally) ?:|(?:elif|except)\b.*:")
_LIST_MARKER = re.compile(r"^[ ]{0,8}(?:\d{1,3}[.)]|[-*])[ ]{1,4}(?=def )", re.MULTILINE)
_QUOTE_MARKER = re.compile(r"^> ?", re.MULTILINE)
_INLINE_FUNCTION = re.compile(r"`(def \w+\([^`\n]{0,200}: ?return [^`\n]{1,1000})`")
_INVISIBLE = str.maketrans({"\xa0": " ", "\ufeff": None, "\u200b": None})


@dataclass(frozen=True, eq=False)
class Statement:
    """One statement as it was written, with the comments and blank lines before it."""

    text: str
    function: str = ""  # its name, if it is a `def`
    arities: range | None = None  # how many arguments that takes, if its first line is valid
    valid: bool = True
    binds: frozenset[str] = frozenset()
    changes: frozenset[str] = frozenset()  # what it binds, or alters in place
    may_change: frozenset[str] = frozenset()  # those, and what it hands to a call for its effect
    reads: frozenset[str] = frozenset()
    reads_at_once: frozenset[str] = frozenset()  # not later, in a function's body


def joined(statements: Sequence[Statement]) -> str:
    return "".join(statement.text for statement in statements)


class Splitter:
    """Splits the texts of one reply, at a cost that is bounded for all of them together."""

    def __init__(self) -> None:
        self._budget = _PARSING_BUDGET

    def code(self, text: str) -> list[Statement]:
        """Every statement of a block, valid or not."""
        text = without_margin(text)
        return self._whole(text) or [part for part, _ in self._recovered(text, in_prose=False)]

    def runs(self, text: str) -> list[list[Statement]]:
        """Each stretch of code in a text where no fence tells code from prose."""
        whole = self._whole(without_margin(text))
        if whole and not any(map(self._is_remark, whole)):
            return [whole]
        text = _INLINE_FUNCTION.sub(r"\n\1\n.\n", _QUOTE_MARKER.sub("", text))
        text = _LIST_MARKER.sub(lambda marker: " " * len(marker[0]), text)
        runs: list[list[Statement]] = [[]]
        for statement, is_code in self._recovered(text, in_prose=True):
            if is_code:
                runs[-1].append(statement)
            elif runs[-1]:
                runs.append([])
        return runs

    def _parse(self, text: str) -> ast.Module | None:
        self._budget -= min(len(text), _PARSING_BUDGET // 8) + _COST_OF_A_CALL
        return parse(text) if self._budget > 0 else None

    def _is_remark(self, statement: Statement) -> bool:
        """Whether it is prose that happens to parse, such as `Enjoy` or `Note: fast`."""
        tree = None if statement.function else self._parse(statement.text)
        match tree.body if tree else None:
            case [ast.AnnAssign(value=None)]:
                return True
            case [ast.Expr(value=ast.Call())]:
                return not re.search(r"\w\(", statement.text)
            case [ast.Expr(value=value)]:
                return not isinstance(value, ast.Constant | ast.ListComp | ast.NamedExpr)
        return False

    def _whole(self, text: str) -> list[Statement]:
        tree = self._parse(text)
        if tree is None and text != (plain := text.translate(_INVISIBLE)):
            text, tree = plain, self._parse(plain)
        if tree is None:
            return []
        self._budget -= _COST_OF_A_CALL * len(tree.body)
        if self._budget <= 0:
            return [Statement(text)]
        groups: list[list[ast.stmt]] = []  # statements that share a line stay together
        for node in tree.body:
            if groups and groups[-1][-1].end_lineno == node.lineno:
                groups[-1].append(node)
            else:
                groups.append([node])
        lines = [line + "\n" for line in text.removesuffix("\n").split("\n")]
        ends = [group[-1].end_lineno for group in groups[:-1]]
        spans = zip(groups, [0, *ends], [*ends, len(lines)], strict=False)
        return [_described("".join(lines[start:end]), group) for group, start, end in spans]

    def _recovered(self, text: str, *, in_prose: bool) -> Iterator[tuple[Statement, bool]]:
        """The parts of a text that does not parse as a whole, and whether each is code."""
        lines = text.translate(_INVISIBLE).removesuffix("\n").split("\n")
        start, lead = 0, ""
        while start < len(lines):
            head = lines[start].strip()
            if not head or head.startswith("#"):
                lead += "" if in_prose else lines[start] + "\n"
                start += 1
                continue
            if self._budget <= 0:
                yield Statement("\n".join(lines[start:]), valid=False), True
                return
            looks_like_code = bool(_LOOKS_LIKE_CODE.match(head[:_COST_OF_A_CALL]))
            end, tree = self._extent(lines, start, in_prose and not looks_like_code)
            part = _text(lines, start, end)
            if in_prose and not tree and (trimmed := _without_trailing_prose(part)) != part:
                part, tree = (trimmed, tree) if (tree := self._parse(trimmed)) else (part, None)
            if tree and tree.body:
                statement = _described(lead + part, tree.body)
                yield statement, not (in_prose and self._is_remark(statement))
            else:
                yield self._broken(lead, part), looks_like_code
            start, lead = end, ""

    def _extent(
        self, lines: list[str], start: int, doubtful: bool
    ) -> tuple[int, ast.Module | None]:
        """Where the statement ends: at the first line of its margin up to which it parses."""
        first = end = start + 1 if doubtful else _next_at_margin(lines, start, start + 1)
        for _ in range(_MAX_EXTENSIONS):
            text = _text(lines, start, end)
            if tree := self._parse(text):
                return end, tree
            in_string = text.count('"""') % 2 or text.count("'''") % 2
            if end == len(lines) or self._budget <= 0 or (doubtful and not in_string):
                break
            in_brackets = sum(map(text.count, "([{")) > sum(map(text.count, ")]}"))
            goes_on = text.endswith("\\\n") or (in_brackets and not _DEF.match(lines[end].lstrip()))
            if not (in_string or goes_on or (text[0] == "@" and "def " not in text)):
                break
            end = _next_at_margin(lines, start, end + 1)
        return first, None

    def _broken(self, lead: str, text: str) -> Statement:
        words = frozenset(re.findall(r"\w+", text))
        if not (function := _DEF.match(text)):
            return Statement(lead + text, valid=False, reads=words)
        header = self._parse(text.partition("):")[0] + "): pass")
        arities = _arities(header.body[0]) if header else None
        name = frozenset({function[1]})
        return Statement(lead + text, function[1], arities, False, name, name, name)


def _indentation(line: str) -> int:
    return len(line) - len(line.lstrip(" \t"))


def _next_at_margin(lines: list[str], start: int, position: int) -> int:
    """The end of the statement at `start`, by indentation alone, without comments after it."""
    margin, end = _indentation(lines[start]), position
    for index in range(position, len(lines)):
        code = lines[index].strip()
        is_inside = _indentation(lines[index]) > margin
        if code and not is_inside and not _CONTINUES.match(code):
            break
        if code and (is_inside or code[0] != "#"):
            end = index + 1
    return end


def _text(lines: list[str], start: int, end: int) -> str:
    return without_margin("\n".join(lines[start:end]) + "\n")


def _without_trailing_prose(text: str) -> str:
    """`text` up to the blank line after its last plain `return`, where no fence marks the end."""
    last_return = text.rfind("\n    return ")
    end = text.find("\n\n", last_return) if last_return >= 0 else -1
    return text[: end + 1] if end >= 0 else text


def _arities(node: ast.stmt) -> range | None:
    if not isinstance(node, ast.FunctionDef):
        return None
    most = len(node.args.posonlyargs) + len(node.args.args)
    return range(most - len(node.args.defaults), most + 1)


def _described(text: str, nodes: Sequence[ast.stmt]) -> Statement:
    first = nodes[0]
    function = first.name if isinstance(first, ast.FunctionDef) else ""
    try:
        with warnings.catch_warnings(action="ignore"):
            top = symtable.symtable(text, "<reply>", "exec")
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        name = frozenset({function} - {""})
        return Statement(text, function, _arities(first), False, name, name, name)
    binds = {s.get_name() for s in top.get_symbols() if s.is_assigned() or s.is_imported()}
    at_once = {s.get_name() for s in top.get_symbols() if s.is_referenced()}
    if isinstance(first, ast.AugAssign):
        at_once |= binds
    elif not isinstance(first, ast.Assign):
        at_once -= binds  # a loop reads what it has just bound
    reads, tables = set(at_once), top.get_children()
    for table in tables:
        tables += table.get_children()
        for symbol in table.get_symbols():
            if symbol.is_global() and not symbol.is_local():
                reads.add(symbol.get_name())
            if symbol.is_declared_global() and symbol.is_assigned():
                binds.add(symbol.get_name())
    parts = [part for node in nodes for part in ast.walk(node)]
    changes = binds | (reads & {name for part in parts for name in _altered(part)}) - _LIBRARIES
    may_change = changes | (reads & {name for part in parts for name in _handed_over(part)})
    names = map(frozenset, (binds, changes, may_change, reads, at_once))
    return Statement(text, function, _arities(first), True, *names)


def _altered(node: ast.AST) -> set[str]:
    match node:
        case (
            ast.Subscript(ctx=ast.Store() | ast.Del(), value=target)
            | ast.Expr(value=ast.Call(func=ast.Attribute(value=target)))
        ):
            return _names(target)
    return set()


def _handed_over(node: ast.AST) -> set[str]:
    names = _names(node) if isinstance(node, ast.Expr) else set()
    return set() if "print" in names else names


def _names(tree: ast.AST) -> set[str]:
    return {node.id for node in ast.walk(tree) if isinstance(node, ast.Name)}

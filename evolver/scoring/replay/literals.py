"""How much data a source can hold, and whether it is too plain to hold or regenerate any."""

import ast
import builtins
import math
from collections.abc import Generator, Iterator
from dataclasses import dataclass

from evolver.core.dataset import Dataset
from evolver.core.operations import OPERATIONS
from sandbox.gate.parsing import parse
from sandbox.gate.trees import children, walk
from sandbox.worker.vocabulary import words

MOST_NODES = 1000
# A plain program holds one number for this many steps of the data, within these bounds.
STEPS_A_NUMBER, FEWEST_NUMBERS, MOST_NUMBERS = 10, 8, 48
DIGITS_A_NUMBER = 17
# A longer whole number or text is no constant of a formula, and may hold an answer in each digit.
LONGEST_WHOLE, LONGEST_TEXT = 9, 24

# By the name of the numpy function that each prints as.
_OPERATIONS = {
    one.python.rpartition(".")[2]: one for one in OPERATIONS.values() if "." in one.python
}
# Real arithmetic. A random generator needs more: bits, or remainders in a loop.
_PLAIN_NAMES = {*_OPERATIONS} | words("""
    numpy math linalg LinAlgError Exception ValueError ZeroDivisionError T mT e pi inf nan newaxis
    absolute add all any append arange arccos arctan2 argmax argmin argsort array asarray atan atan2
    atleast_1d atleast_2d average block bool cbrt ceil cholesky clip column_stack concatenate copy
    copysign cosh cumsum det diagonal diff divide dot eig eigh eigvals eigvalsh einsum empty
    empty_like enumerate erf expm1 eye fabs finfo eps flatten float float64 floor full full_like
    hypot identity inner int isfinite isnan item kron len linspace list log10 log1p log2 lstsq
    matmul matrix_power max mean median min multiply nan_to_num ndim negative ones ones_like pinv
    polyval pow power prod qr range ravel reshape roll round shape sign sinh size slogdet solve sort
    square squeeze stack std subtract svd tan trace transpose tuple var vstack zeros zeros_like zip
    around rint
""")
# The plain names that can take a number apart.
_ROUNDING_NAMES = words("around ceil floor int rint round")
_CUTTING_NAMES = {*_ROUNDING_NAMES, "tan"} | {
    name for name, one in _OPERATIONS.items() if one.cuts_digits
}
_CONVERTING_NAMES = words("array asarray float float64")
_BUILTINS = vars(builtins)
_BITS = {ast.BitXor, ast.LShift, ast.RShift, ast.While}
_REMAINDERS = {ast.Mod, ast.FloorDiv, ast.BitAnd, ast.BitOr}
_LOOPS = {ast.For, ast.comprehension}


@dataclass(frozen=True)
class Literals:
    """`count` is in numbers of float64's length."""

    count: float
    is_arithmetic: bool
    values: tuple[object, ...]
    cuts_digits: bool
    hides_data: bool
    tree: ast.Module

    def is_plain_for(self, dataset: Dataset) -> bool:
        room = min(max(dataset.total_steps / STEPS_A_NUMBER, FEWEST_NUMBERS), MOST_NUMBERS)
        return self.is_arithmetic and self.count <= room

    def room(self, digits: float) -> float:
        """The most answers, of this many digits each, that the source could list."""
        if self.hides_data:
            return math.inf
        if not self.cuts_digits:
            return len(self.values)
        return sum(max(1, _answers_in(value, digits)) for value in self.values)


def read_literals(source: str) -> Literals:
    """`source` must compile. It need not have passed the gate."""
    return literals_in(parse(source))


def literals_in(tree: ast.Module) -> Literals:
    count, names, size = 0.0, set(), 0
    values: list[object] = []
    kinds: set[type] = set()
    pending: list[ast.AST] = [tree]
    while pending:
        node = pending.pop()
        size += isinstance(node, (ast.expr, ast.stmt))
        if isinstance(node, ast.Name):
            if node.id in _BUILTINS or node.id.startswith(("__", "random")):
                names.add(node.id)
            continue
        kinds.update((type(node), type(getattr(node, "op", None))))
        match node:
            case ast.BinOp() | ast.Assign() | ast.arg():
                pass  # Most nodes are these.
            case ast.Expr(value=ast.Constant()):
                continue  # Only a name that is not plain could read a docstring.
            case ast.Constant(value=value):
                count += _length(value)
                values.append(value)
            case ast.Compare():
                count += 2  # It can single out one step.
            case ast.MatchClass(kwd_attrs=attributes):
                names.update(attributes)
            case ast.Attribute(attr=name) | ast.alias(name=name) | ast.ImportFrom(module=str(name)):
                names.update(name.split("."))
        pending += children(node)
    generates = kinds & _BITS or (kinds & _REMAINDERS and kinds & _LOOPS)
    is_arithmetic = size <= MOST_NODES and names <= _PLAIN_NAMES and not generates
    cuts_digits = not is_arithmetic or bool(kinds & _REMAINDERS)
    cuts_digits = cuts_digits or bool(names & _CUTTING_NAMES and _cuts_midway(tree))
    # A seed can stand for any amount of data, and so can a docstring that is read.
    hides_data = any(name.startswith(("__", "random")) for name in names - {"__name__"})
    return Literals(count, is_arithmetic, tuple(values), cuts_digits, hides_data, tree)


def _cuts_midway(tree: ast.Module) -> bool:
    """Rounding the result takes no number apart, since nothing is left to use the rest of it."""
    nodes = walk(tree)
    used = {node.id for node in nodes if isinstance(node, ast.Name)}
    final = {
        rounding
        for entry in tree.body
        if isinstance(entry, ast.FunctionDef) and entry.name not in used
        for rounding in _final_roundings(entry.body, None)
    }
    return any(_name_of(node) in _CUTTING_NAMES and node not in final for node in nodes)


def _final_roundings(body: list[ast.stmt], result: str | None) -> Iterator[ast.AST]:
    """`result` is the variable that is returned straight after `body`."""
    for statement in reversed(body):
        value: ast.expr | None = None
        match statement:
            case ast.Return():
                value = statement.value
            case ast.Assign(targets=[ast.Name(id=name)]) if name == result:
                value = statement.value
            case ast.If(body=one, orelse=other):
                yield from _final_roundings(one, result)
                yield from _final_roundings(other, result)
        inner = yield from _peel(value)
        result = inner.id if isinstance(inner, ast.Name) else None


def _peel(value: ast.expr | None) -> Generator[ast.AST, None, ast.expr | None]:
    """Yields the roundings around a value, and returns what lies within them."""
    match value:
        case ast.Call(func=function) if _name_of(function) in _ROUNDING_NAMES | _CONVERTING_NAMES:
            yield function
            owner = function.value if isinstance(function, ast.Attribute) else None
            is_method = owner and _name_of(owner) not in ("np", "numpy", "math")
            return (yield from _peel(owner if is_method else next(iter(value.args), None)))
        case ast.BinOp(left=scaled, right=ast.Constant()) | ast.BinOp(ast.Constant(), right=scaled):
            return (yield from _peel(scaled))
        case ast.IfExp(body=one, orelse=other):
            yield from _peel(one)
            yield from _peel(other)
        case ast.Tuple(elts=parts) | ast.List(elts=parts):
            for part in parts:
                yield from _peel(part)
    return value


def _name_of(node: ast.AST) -> str | None:
    match node:
        case ast.Name(id=name) | ast.Attribute(attr=name) | ast.alias(name=name, asname=str()):
            return name
    return None


def _answers_in(value: object, digits: float) -> float:
    match value:
        case int():
            length = math.log10(value + 1)
            return length if length > LONGEST_WHOLE else length / digits
        case float() | complex():
            return len(repr(value).partition("e")[0].replace(".", "").strip("0")) / digits
        case str():
            return _answers_in(value.encode(errors="replace"), digits)
        case bytes():
            is_prose = len(value) <= LONGEST_TEXT and not any(map(str.isdigit, repr(value)))
            return len(value) / digits if is_prose else len(value)
    return 1


def _length(value: object) -> float:
    match value:
        case int() if value < 10:
            return 0.1  # mostly indices, sizes and powers
        case int():
            return math.ceil(math.log10(value) / DIGITS_A_NUMBER)
        case float() | complex():
            return 1
        case str() | bytes():
            return len(value) / 8
    return 0.1

"""From a candidate's source to its normal form."""

import ast
import hashlib
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from sandbox.gate.entry import choose_entry, drop_unused_functions, positional, returned_values
from sandbox.gate.naming import ENTRY
from sandbox.gate.outputs import separate_from_input
from sandbox.gate.parsing import FILENAME, check_caps, parse, python_errors_rejected
from sandbox.gate.rejection import Rejection
from sandbox.gate.rewriting import rewrite
from sandbox.gate.stripping import strip


@dataclass(frozen=True)
class Admitted:
    """A program in normal form: it computes what the original did, in none of its words."""

    source: str
    entry: str
    digest: str  # the same for programs that differ only in names, comments and layout
    size: int  # operators, calls, transposes and subscripts


def admit(source: str, *, inputs: int, outputs: int, provided: Collection[str] = ()) -> Admitted:
    """Check `source` and normalise it, or raise Rejection.

    `provided` names trusted helpers that the program may call without defining them.
    """
    with python_errors_rejected():
        tree = parse(source)
        check_caps(tree)
        compile(tree, FILENAME, "exec")  # finds what parsing does not, such as a stray `break`
        entry = choose_entry(tree, inputs)
        strip(tree)
        drop_unused_functions(tree, entry)
        returned = returned_values(entry, outputs)
        reused = {argument.arg for argument in positional(entry.args)[:inputs]}
        for value in returned:
            if isinstance(value, ast.Name) and value.id in reused:
                separate_from_input(entry, value.id)
        names = [value.id if isinstance(value, ast.Name) else None for value in returned]
        normal = parse(rewrite(tree, entry, inputs, names, provided))
        strip(normal)  # removing imports may have left a needless `pass`
        check_caps(normal)
        return _admitted(normal)


def reorder(admitted: Admitted, order: Sequence[int]) -> Admitted:
    """The same program with its parameter `order[k]` moved to place `k`, and named for it."""
    if sorted(order) != list(range(len(order))):
        raise ValueError(f"{list(order)} is not a permutation")
    tree = ast.parse(admitted.source, FILENAME)
    old_names = [f"i{old + 1}" for old in order]
    renamed = {name: f"i{new + 1}" for new, name in enumerate(old_names)}
    entry = [n for n in tree.body if isinstance(n, ast.FunctionDef) and n.name == ENTRY][-1]
    if {a.arg for a in positional(entry.args) if a.arg.startswith("i")} != renamed.keys():
        raise ValueError(f"the program does not have {len(order)} inputs")
    mentions = sum(isinstance(n, ast.Name) and n.id == ENTRY for n in ast.walk(tree))
    for node in ast.walk(tree):
        match node:
            case ast.Name(id=name):
                node.id = renamed.get(name, name)
            case ast.Call(func=ast.Name(id=name), args=args) if name == ENTRY:
                if len(args) == len(order) and not any(isinstance(a, ast.Starred) for a in args):
                    # Keywords keep the order in which the arguments are evaluated.
                    named = [ast.keyword(renamed[f"i{k + 1}"], a) for k, a in enumerate(args)]
                    node.args, node.keywords = [], named + node.keywords
                    mentions -= not entry.args.posonlyargs
    if mentions:
        raise Rejection(None, "the function is called in a way that prevents reordering its inputs")
    return _admitted(tree)


def _admitted(tree: ast.Module) -> Admitted:
    source = ast.unparse(tree) + "\n"
    digest = hashlib.sha256(source.encode()).hexdigest()
    return Admitted(source, ENTRY, digest, sum(map(_operations, ast.walk(tree))))


def _operations(node: ast.AST) -> int:
    match node:
        case ast.UnaryOp(op=ast.USub() | ast.UAdd(), operand=ast.Constant()):
            return 0  # a signed number
        case ast.BinOp() | ast.UnaryOp() | ast.AugAssign() | ast.Call() | ast.Subscript():
            return 1
        case ast.Attribute(attr="T" | "mT") | ast.IfExp():
            return 1
        case ast.BoolOp(values=values):
            return len(values) - 1
        case ast.Compare(ops=operators):
            return len(operators)
    return 0

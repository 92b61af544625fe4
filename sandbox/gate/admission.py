"""From a candidate's source to its normal form."""

import ast
import hashlib
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from sandbox.gate.entry import choose_entry, drop_unused_functions, positional, returned_values
from sandbox.gate.naming import ENTRY
from sandbox.gate.outputs import separate_from_inputs
from sandbox.gate.parsing import FILENAME, check_caps, parse, python_errors_rejected
from sandbox.gate.rejection import Rejection
from sandbox.gate.rewriting import rewrite
from sandbox.gate.stripping import drop_unused_imports, has_leftovers, strip
from sandbox.gate.trees import walk

_FREE = {ast.Name, ast.Constant, ast.Assign, ast.arg}  # most of a tree, and no operations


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
        nodes = check_caps(tree)
        compile(tree, FILENAME, "exec")  # finds what parsing does not, such as a stray `break`
        entry = choose_entry(tree, inputs)
        strip(tree, nodes, entry)
        drop_unused_functions(tree, entry)
        drop_unused_imports(tree)
        returned = returned_values(entry, outputs)
        names = [value.id if isinstance(value, ast.Name) else None for value in returned]
        normal = parse(rewrite(tree, entry, inputs, names, provided))
        nodes = check_caps(normal)
        if has_leftovers(nodes):
            strip(normal, nodes)
            nodes = walk(normal)
        entry = _normal_entry(normal)
        input_names = {argument.arg for argument in positional(entry.args)[:inputs]}
        reused = {
            f"o{number}": value
            for number, value in enumerate(returned_values(entry, outputs), 1)
            if isinstance(value, ast.Name) and value.id in input_names
        }
        separate_from_inputs(entry, reused)
        return _admitted(normal, nodes)


def reorder(admitted: Admitted, order: Sequence[int]) -> Admitted:
    """The same program with its parameter `order[k]` moved to place `k`, and named for it."""
    tree = ast.parse(admitted.source, FILENAME)
    signature = _normal_entry(tree).args
    names = [argument.arg for argument in positional(signature) if argument.arg.startswith("i")]
    if sorted(order) != list(range(len(names))):
        raise ValueError(f"{list(order)} is not an order of {len(names)} inputs")
    unhandled = 0
    for node in ast.walk(tree):
        match node:
            case ast.Name(id=name) if name == ENTRY:
                unhandled += 1
            case ast.Call(func=ast.Name(id=name)) if name == ENTRY and not signature.posonlyargs:
                unhandled -= _pass_by_keyword(node, signature, names)
    if unhandled:
        raise Rejection(None, "the function is used in a way that prevents reordering its inputs")
    # The signature stays as it is; every other mention moves.
    moved = {names[old]: names[new] for new, old in enumerate(order)}
    for node in ast.walk(tree):
        match node:
            case ast.Name():
                node.id = moved.get(node.id, node.id)
            case ast.keyword(arg=str(name)):
                node.arg = moved.get(name, name)
            case ast.FunctionDef(name=name) | ast.ExceptHandler(name=str(name)):
                node.name = moved.get(name, name)
            case ast.Nonlocal():
                node.names = [moved.get(name, name) for name in node.names]
    return _admitted(tree, walk(tree))


def _pass_by_keyword(call: ast.Call, signature: ast.arguments, inputs: list[str]) -> bool:
    """Name a call's arguments, which keeps their order of evaluation. True if all inputs are."""
    if len(call.args) > len(signature.args) or any(isinstance(a, ast.Starred) for a in call.args):
        return False
    named = [ast.keyword(p.arg, value) for p, value in zip(signature.args, call.args, strict=False)]
    call.args, call.keywords = [], named + call.keywords
    return {keyword.arg for keyword in call.keywords} >= set(inputs)


def _normal_entry(tree: ast.Module) -> ast.FunctionDef:
    return [n for n in tree.body if isinstance(n, ast.FunctionDef) and n.name == ENTRY][-1]


def _admitted(tree: ast.Module, nodes: list[ast.AST]) -> Admitted:
    source = ast.unparse(tree) + "\n"
    digest = hashlib.sha256(source.encode()).hexdigest()
    size = sum(_operations(node) for node in nodes if type(node) not in _FREE)
    return Admitted(source, ENTRY, digest, size)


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

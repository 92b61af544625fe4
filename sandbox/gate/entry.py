"""Which top-level function is the candidate, and which others it needs."""

import ast
import symtable
from collections.abc import Iterator, Mapping

from sandbox.gate.parsing import FILENAME, parse, python_errors_rejected
from sandbox.gate.rejection import Rejection, quoted
from sandbox.gate.trees import children


def entry_name(source: str, inputs: int) -> str:
    """The name of the function that `admit` would choose, with no check but the cap on bytes."""
    with python_errors_rejected():
        tree = parse(source)
        compile(tree, FILENAME, "exec")
        return choose_entry(tree, inputs).name


def choose_entry(tree: ast.Module, inputs: int) -> ast.FunctionDef:
    """The function taking `inputs` arguments that no other calls; of several, the last."""
    functions = {node.name: node for node in tree.body if isinstance(node, ast.FunctionDef)}
    if not functions:
        raise Rejection(None, "the program defines no function; write one with def")
    fitting = [function for function in functions.values() if _accepts(function.args, inputs)]
    if not fitting:
        last = list(functions.values())[-1]
        raise Rejection(
            last.lineno,
            f"no function takes {inputs} positional arguments; "
            f"{quoted(last.name)} takes {len(positional(last.args))}",
        )
    if len(fitting) == 1:
        return fitting[0]
    uses = {name: _globals_used(function) for name, function in functions.items()}
    called = set().union(*uses.values())
    # A demonstration such as `main()` calls the entry too, so being a rival's helper counts first.
    helpers = _reached_by_another([function.name for function in fitting], uses)
    return max(fitting, key=lambda f: (f.name not in helpers, f.name not in called, f.lineno))


def drop_unused_functions(tree: ast.Module, entry: ast.FunctionDef) -> None:
    spare = {node for node in tree.body if node is not entry and _only_defines(node)}
    if not spare:
        return
    uses: dict[str, set[str]] = {}
    roots = {entry.name}
    for node in tree.body:
        if node in spare and isinstance(node, ast.FunctionDef):
            uses.setdefault(node.name, set()).update(_globals_used(node))
        else:
            roots |= _globals_used(node)
    unused = uses.keys() - _reachable(roots, uses)
    tree.body = [n for n in tree.body if n not in spare or getattr(n, "name", "") not in unused]


def returned_values(entry: ast.FunctionDef, outputs: int) -> list[ast.expr]:
    """The outputs as the last `return` spells them, if it does. Rejects a sure miscount."""
    returns = [node for node in _own_nodes(entry) if isinstance(node, ast.Return) and node.value]
    if not returns:
        raise Rejection(entry.lineno, "the function returns nothing")
    values = [node.value for node in returns if node.value]
    if outputs == 1:
        return values[-1:]
    listed = [
        value.elts
        for value in values
        if isinstance(value, ast.Tuple) and not any(isinstance(e, ast.Starred) for e in value.elts)
    ]
    right = [elements for elements in listed if len(elements) == outputs]
    if not right and len(listed) == len(values):
        reason = f"the function returns {len(listed[-1])} values, not {outputs}"
        raise Rejection(returns[-1].lineno, reason)
    return right[-1] if right else []


def positional(arguments: ast.arguments) -> list[ast.arg]:
    return arguments.posonlyargs + arguments.args


def _accepts(arguments: ast.arguments, count: int) -> bool:
    most = len(positional(arguments))
    return most - len(arguments.defaults) <= count <= most and None not in arguments.kw_defaults


def _only_defines(node: ast.stmt) -> bool:
    """Whether the statement is a `def` that runs no call on being reached."""
    return (
        isinstance(node, ast.FunctionDef)
        and not node.decorator_list
        and not any(isinstance(part, ast.Call | ast.NamedExpr) for part in ast.walk(node.args))
    )


def _own_nodes(node: ast.AST) -> Iterator[ast.AST]:
    for child in children(node):
        if not isinstance(child, (ast.FunctionDef, ast.expr)):
            yield child
            if not isinstance(child, (ast.Assign, ast.arguments)):
                yield from _own_nodes(child)


def _globals_used(statement: ast.stmt) -> set[str]:
    top = symtable.symtable(ast.unparse(statement), FILENAME, "exec")
    used = set(top.get_identifiers())
    pending = top.get_children()
    while pending:
        table = pending.pop()
        pending += table.get_children()
        used.update(
            symbol.get_name()
            for symbol in table.get_symbols()
            if symbol.is_global() and not symbol.is_local()
        )
    return used - {getattr(statement, "name", "")}


def _reached_by_another(roots: list[str], uses: Mapping[str, set[str]]) -> set[str]:
    """Two origins for each name are enough to tell, and keep the work linear."""
    origins: dict[str, set[str]] = {}
    pending = [(name, root) for root in roots for name in uses[root]]
    while pending:
        name, root = pending.pop()
        known = origins.setdefault(name, set())
        if root not in known and len(known) < 2:
            known.add(root)
            pending += [(used, root) for used in uses.get(name, ())]
    return {name for name, known in origins.items() if known - {name}}


def _reachable(roots: set[str], uses: Mapping[str, set[str]]) -> set[str]:
    reached, pending = set(roots), list(roots)
    while pending:
        new = uses.get(pending.pop(), set()) - reached
        reached |= new
        pending += new
    return reached

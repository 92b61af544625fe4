"""Whether one program is a small step from another, by their text.

One missing term can put a program's estimates far from the reference's. Adding it is an ordinary
mutation, and no sign of recall.
"""

import ast
import warnings
from collections import Counter

# A small step keeps at least this share of the two programs' wiring.
_SHARED_WIRING = 2 / 3
_NUMBER = "number"


def is_small_step(parent: str, child: str, reference: str) -> bool:
    """Whether `child` only retunes the numbers of `parent`, or finishes it with a few operations.

    A parent with as many operations as the reference is not unfinished. It may be the whole
    formula with two arguments exchanged, and sorting those out is how a model recalls under
    shuffled arguments.
    """
    try:
        before, after, whole = map(_Structure, (parent, child, reference))
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        return False
    if " ".join(before.outline) == " ".join(after.outline):
        return True
    shared = 2 * (before.wires & after.wires).total()
    similar = shared >= _SHARED_WIRING * (before.wires.total() + after.wires.total())
    return similar and before.operations < min(after.operations, whole.operations)


class _Structure(ast.NodeVisitor):
    """A program without its names: each value is known by what it comes from, and by its place.

    `wires` pairs each operation with what gives it an operand. `outline` is the syntax with every
    number blanked.
    """

    def __init__(self, source: str) -> None:
        self.operations = 0
        self.wires: Counter[tuple[str, str]] = Counter()
        self.outline: list[str] = []
        self._values: dict[str, tuple[str, str]] = {}
        with warnings.catch_warnings(action="ignore"):
            self.visit(ast.parse(source))

    def visit_FunctionDef(self, node: ast.FunctionDef) -> None:
        for place, argument in enumerate(node.args.args):
            self._values[argument.arg] = (f"argument {place}",) * 2
        for statement in node.body:
            self.visit(statement)

    def visit_Assign(self, node: ast.Assign) -> None:
        value = self._read(node.value)
        for target in node.targets:
            self._values |= {n.id: value for n in ast.walk(target) if isinstance(n, ast.Name)}

    def visit_AugAssign(self, node: ast.AugAssign) -> None:
        self.visit_Assign(ast.Assign([node.target], ast.BinOp(node.target, node.op, node.value)))

    def visit_Return(self, node: ast.Return) -> None:
        results = node.value.elts if isinstance(node.value, ast.Tuple) else [node.value]
        self.outline += [self._read(result)[1] for result in results if result]

    def _read(self, node: ast.expr) -> tuple[str, str]:
        match node:
            case ast.Name(id=name):
                return self._values.get(name, (name, name))
            case ast.Constant() | ast.UnaryOp(operand=ast.Constant()):
                return _NUMBER, _NUMBER
            case ast.BinOp(left, op, right):
                kind, operands = type(op).__name__, [left, right]
            case ast.Call(ast.Attribute(attr=kind) | ast.Name(id=kind), operands):
                pass
            case ast.Attribute(value, kind):
                operands = [value]
            case _:
                kind = type(node).__name__
                operands = [one for one in ast.iter_child_nodes(node) if isinstance(one, ast.expr)]
        given = [self._read(operand) for operand in operands]
        if given and all(origin == _NUMBER for origin, _ in given):
            return _NUMBER, _NUMBER
        self.operations += 1
        self.wires.update((kind, origin) for origin, _ in given)
        self.outline.append(f"{kind}({', '.join(place for _, place in given)})")
        return kind, str(self.operations)

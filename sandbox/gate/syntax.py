"""The allow-list of syntax, as LibCST node types."""

import libcst as cst

# Each allowed node, with the fields that hold code, in the order Python evaluates them.
_ALLOWED: dict[type[cst.CSTNode], tuple[str, ...]] = {
    cst.Module: ("body",),
    cst.IndentedBlock: ("body",),
    cst.SimpleStatementLine: ("body",),
    cst.FunctionDef: ("decorators", "asynchronous", "type_parameters", "params", "body"),
    cst.Lambda: ("params", "body"),
    cst.Parameters: ("posonly_params", "params", "star_arg", "kwonly_params", "star_kwarg"),
    cst.Param: ("default",),
    cst.ParamStar: (),
    cst.Return: ("value",),
    cst.Assign: ("value", "targets"),
    cst.AssignTarget: ("target",),
    cst.AugAssign: ("value", "target"),
    cst.NamedExpr: ("value", "target"),
    cst.Del: ("target",),
    cst.Expr: ("value",),
    cst.If: ("test", "body", "orelse"),
    cst.Else: ("body",),
    cst.For: ("asynchronous", "iter", "target", "body", "orelse"),
    cst.While: ("test", "body", "orelse"),
    cst.Break: (),
    cst.Continue: (),
    cst.Pass: (),
    cst.Try: ("body", "handlers", "orelse", "finalbody"),
    cst.ExceptHandler: ("type", "name", "body"),
    cst.Finally: ("body",),
    cst.Raise: ("exc", "cause"),
    cst.From: ("item",),
    cst.Assert: ("test", "msg"),
    cst.With: ("asynchronous", "items", "body"),
    cst.WithItem: ("item", "asname"),
    cst.AsName: ("name",),
    cst.Global: ("names",),
    cst.Nonlocal: ("names",),
    cst.NameItem: ("name",),
    cst.Import: (),
    cst.ImportFrom: (),
    cst.Name: (),
    cst.Integer: (),
    cst.Float: (),
    cst.Imaginary: (),
    cst.Ellipsis: (),
    cst.SimpleString: (),
    cst.Attribute: ("value",),
    cst.Call: ("func", "args"),
    cst.Arg: ("value",),
    cst.Subscript: ("value", "slice"),
    cst.SubscriptElement: ("slice",),
    cst.Index: ("value",),
    cst.Slice: ("lower", "upper", "step"),
    cst.UnaryOperation: ("expression",),
    cst.BinaryOperation: ("left", "right"),
    cst.BooleanOperation: ("left", "right"),
    cst.Comparison: ("left", "comparisons"),
    cst.ComparisonTarget: ("comparator",),
    cst.IfExp: ("test", "body", "orelse"),
    cst.Tuple: ("elements",),
    cst.List: ("elements",),
    cst.Set: ("elements",),
    cst.Dict: ("elements",),
    cst.Element: ("value",),
    cst.StarredElement: ("value",),
    cst.DictElement: ("key", "value"),
    cst.StarredDictElement: ("value",),
    cst.ListComp: ("for_in", "elt"),
    cst.SetComp: ("for_in", "elt"),
    cst.GeneratorExp: ("for_in", "elt"),
    cst.DictComp: ("for_in", "key", "value"),
    cst.CompFor: ("asynchronous", "iter", "target", "ifs", "inner_for_in"),
    cst.CompIf: ("test",),
}

# What a refused node is called, and what to write in its place.
_PLAIN_WORDS: dict[type[cst.CSTNode], tuple[str, str]] = {
    cst.Asynchronous: ("async code", "write a plain function"),
    cst.Await: ("async code", "write a plain function"),
    cst.ClassDef: ("a class", "use functions, with tuples or arrays for data"),
    cst.Decorator: ("a decorator on the main function", "remove it, or move it to a helper"),
    cst.FormattedString: ("an f-string outside print, assert and raise", "use a number or tuple"),
    cst.Match: ("a match statement", "use if and elif"),
    cst.TryStar: ("except*", "use except"),
    cst.Yield: ("yield", "return a list"),
}


class Refusal(Exception):
    """A rejection that knows its node. Positions are costly, so the line is found afterwards."""

    def __init__(self, node: cst.CSTNode, reason: str) -> None:
        super().__init__(reason)
        self.node = node
        self.reason = reason


def children(node: cst.CSTNode) -> list[tuple[str, cst.CSTNode]]:
    """The node's code, by field, skipping punctuation. Refuses a node that is not allowed."""
    fields = _ALLOWED.get(type(node))
    if fields is None:
        what, advice = _PLAIN_WORDS.get(type(node), (f"{type(node).__name__} syntax", "remove it"))
        raise Refusal(node, f"{what} is not allowed; {advice}")
    found = []
    for field in fields:
        value = getattr(node, field)
        if isinstance(value, (list, tuple)):
            found += [(field, child) for child in value]
        elif value is not None and value is not cst.MaybeSentinel.DEFAULT:
            found.append((field, value))
    return found

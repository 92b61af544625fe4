"""RestrictedPython's policy, fitted to numerical code."""

import ast

from RestrictedPython import RestrictingNodeTransformer


class NumericalPolicy(RestrictingNodeTransformer):  # type: ignore[misc]
    """Stricter than the default on classes and attributes; looser on what opens no object."""

    def _unchanged(self, node: ast.AST) -> ast.AST:
        self.node_contents_visit(node)
        return node

    # Iterating, unpacking and in-place operators reach only values that the candidate holds
    # already, and an item target still passes the write guard. The default rewriting would also
    # evaluate the right side of `a, b = c = draw()` twice.
    guard_iter = visit_Assign = visit_AugAssign = visit_With = visit_Nonlocal = _unchanged

    def visit_ClassDef(self, node: ast.ClassDef) -> None:
        # A class could hand numpy a raw address through the array interface.
        self.not_allowed(node)

    def visit_Attribute(self, node: ast.Attribute) -> object:
        if not isinstance(node.ctx, ast.Load):
            self.error(node, "Attributes cannot be assigned or deleted.")
        return super().visit_Attribute(node)

    def visit_Name(self, node: ast.Name) -> ast.Name:
        # The default diverts `print` to a collector; here it is refused as a reserved name.
        self.check_name(node, node.id)
        return node

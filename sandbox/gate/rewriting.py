"""Checks a stripped program with LibCST, and writes it out under canonical names."""

import ast
from collections.abc import Collection, Mapping, Sequence

import libcst as cst
from libcst.metadata import MetadataWrapper, PositionProvider

from sandbox.gate.naming import canonical_names
from sandbox.gate.parsing import original_line
from sandbox.gate.references import References
from sandbox.gate.rejection import Rejection
from sandbox.gate.scopes import Scopes
from sandbox.gate.strings import neutral_strings
from sandbox.gate.syntax import Refusal
from sandbox.worker.vocabulary import PREDEFINED

_IMPORTS = {name: f"import {name}" for name in sorted(PREDEFINED) if name != "np"}
_IMPORTS["numpy"] = "import numpy as np"


def rewrite(
    tree: ast.Module,
    entry: ast.FunctionDef,
    inputs: int,
    outputs: Sequence[str | None],
    provided: Collection[str],
) -> str:
    # LibCST reads the unparsed tree, so comments, layout and odd spellings never reach it.
    text = ast.unparse(ast.fix_missing_locations(tree))
    try:
        module = cst.parse_module(text + "\n")
    except (cst.ParserSyntaxError, cst.CSTValidationError):
        raise Rejection(None, "the program uses syntax that is not supported") from None
    function = cst.ensure_type(module.body[tree.body.index(entry)], cst.FunctionDef)
    try:
        references = References(Scopes(module), provided)
        names = canonical_names(references, function, inputs, outputs)
        strings = neutral_strings(references)
    except Refusal as refusal:
        positions = MetadataWrapper(module, unsafe_skip_copy=True).resolve(PositionProvider)
        start = positions[refusal.node].start
        line = original_line(tree, text, start.line, start.column)
        raise Rejection(line, refusal.reason) from None
    rewriter = _Rewriter(references, names, strings)
    body = module.visit(rewriter).code
    return "\n".join([*(_IMPORTS[name] for name in _IMPORTS if name in rewriter.modules), body])


class _Rewriter(cst.CSTTransformer):
    def __init__(
        self,
        references: References,
        names: Mapping[cst.CSTNode, str],
        strings: Mapping[cst.CSTNode, str],
    ) -> None:
        super().__init__()
        self._references = references
        self._names = names
        self._strings = strings
        self.modules: set[str] = set()

    def on_visit(self, node: cst.CSTNode) -> bool:
        """Enter only code: most of a LibCST tree is whitespace and punctuation."""
        references = self._references
        is_code = node in references.scopes.parent or isinstance(node, cst.Module)
        return is_code and node not in references.paths and node not in references.aliases

    def on_visit_attribute(self, node: cst.CSTNode, attribute: str) -> None:
        """Skips the default's search for a hook on every field of every node."""

    def on_leave_attribute(self, original_node: cst.CSTNode, attribute: str) -> None:
        """As `on_visit_attribute`."""

    def on_leave(  # type: ignore[override]
        self, original_node: cst.CSTNode, updated_node: cst.CSTNode
    ) -> cst.CSTNode | cst.RemovalSentinel:
        if path := self._references.paths.get(original_node):
            return self._spelt_in_full(path)
        if name := self._names.get(original_node):
            return updated_node.with_changes(value=name)
        if original_node in self._strings:
            return updated_node.with_changes(value=repr(self._strings[original_node]))
        if type(original_node) in (cst.Import, cst.ImportFrom):
            return cst.RemoveFromParent()
        if original_node in self._references.aliases:
            return cst.RemoveFromParent()
        return updated_node

    def _spelt_in_full(self, path: str) -> cst.BaseExpression:
        module, *members = path.split(".")
        self.modules.add(module)
        expression: cst.BaseExpression = cst.Name("np" if module == "numpy" else module)
        for member in members:
            expression = cst.Attribute(expression, cst.Name(member))
        return expression

"""Checks a stripped program with LibCST, and writes it out under canonical names."""

import ast
from collections.abc import Collection, Sequence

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
_PASS = cst.Pass()
_TEXT = cst.PartialParserConfig(encoding="utf-8")  # which spares a search for a coding comment


def rewrite(
    tree: ast.Module,
    entry: ast.FunctionDef,
    inputs: int,
    outputs: Sequence[str | None],
    provided: Collection[str],
) -> str:
    # LibCST reads the unparsed tree, so comments, layout and odd spellings never reach it.
    text = ast.unparse(tree)
    try:
        module = cst.parse_module(text + "\n", _TEXT)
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
    removed = {*references.aliases, *references.scopes.of_type(cst.Import, cst.ImportFrom)}
    modules = _spell_in_full(references, removed)
    for node, name in names.items():
        if node not in references.paths:
            _set(node, "value", name)
    for node, string in strings.items():
        _set(node, "value", repr(string))
    lines = {references.scopes.parent[statement] for statement in removed}  # one to each
    for holder in lines:
        _set(holder, "body", [_PASS])
    _set(module, "body", [one for one in module.body if one not in lines])
    return "\n".join([*(_IMPORTS[name] for name in _IMPORTS if name in modules), module.code])


def _spell_in_full(references: References, removed: Collection[cst.CSTNode]) -> set[str]:
    """Put the library's own path at the start of each use of it. Returns the modules in use."""
    modules, parents = set(), references.scopes.parent
    for node, path in references.paths.items():
        module, dot, members = path.partition(".")
        if type(node) is cst.Name:
            _set(node, "value", ("np" if module == "numpy" else module) + dot + members)
        if parents[node] not in references.paths and parents[node] not in removed:
            modules.add(module)
    return modules


def _set(node: cst.CSTNode, field: str, value: object) -> None:
    """Nothing else holds this tree, and a transformer's copy would cost more than the checks."""
    object.__setattr__(node, field, value)

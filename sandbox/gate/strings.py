"""Strings carry the author's words, so each is made neutral, or refused.

A string may be an option of a library function (`'fro'`), which stays; einsum subscripts, whose
letters are renamed; or a label, which is only compared or used as a key, and is renamed.
"""

import re
import string

import libcst as cst

from sandbox.gate.keywords import OPTIONS
from sandbox.gate.references import References
from sandbox.gate.rejection import quoted
from sandbox.gate.string_flow import StringFlow
from sandbox.gate.syntax import Refusal

_SUBSCRIPTS = re.compile(r"[a-zA-Z,.>\- ]*")


def neutral_strings(references: References) -> dict[cst.CSTNode, str]:
    """The new value of every string literal."""
    literals = references.scopes.of_type(cst.SimpleString)
    if not literals:
        return {}
    values: dict[cst.CSTNode, str] = {}
    texts: dict[cst.CSTNode, str] = {}
    options: set[str] = set()
    flow = StringFlow(references)
    node: cst.CSTNode
    for node in literals:
        text = node.evaluated_value
        if not isinstance(text, str):
            raise Refusal(node, "a bytes literal is not allowed")
        if _is_subscripts(references, node):
            values[node] = _neutral_subscripts(node, text)
        else:
            texts[node] = text
            flow.start(node)
    flow.finish()
    for node, text in texts.items():
        if node in flow.reaches_library:
            if text not in OPTIONS:
                raise Refusal(node, f"the string {quoted(text)} is not a known option of numpy")
            options.add(text)
    labels: dict[str, str] = {}
    for node, text in texts.items():
        values[node] = text if text in options else labels.setdefault(text, f"s{len(labels) + 1}")
    return values


def _is_subscripts(references: References, node: cst.SimpleString) -> bool:
    argument = references.scopes.parent[node]
    call = references.scopes.parent[argument]
    return (
        isinstance(call, cst.Call)
        and references.paths.get(call.func) in ("numpy.einsum", "numpy.einsum_path")
        and call.args[0] is argument
    )


def _neutral_subscripts(node: cst.SimpleString, text: str) -> str:
    # Alphabetical order is kept: it decides an implicit output, and the order of summation.
    letters = sorted(set(filter(str.isalpha, text)))
    if not _SUBSCRIPTS.fullmatch(text) or len(letters) > len(string.ascii_lowercase):
        raise Refusal(node, f"{quoted(text)} is not valid as einsum subscripts")
    renamed = dict(zip(letters, string.ascii_lowercase, strict=False))
    return "".join(renamed.get(character, character) for character in text.replace(" ", ""))

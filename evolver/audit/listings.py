"""The fenced programs in a prompt, and whatever in them an author chose to write.

This does not take the gate's word that a program is normalised: it looks at every name again.
"""

import ast
import re
import string
import warnings
from collections.abc import Iterator
from dataclasses import dataclass

from sandbox.gate.keywords import LIBRARY_KEYWORDS, OPTIONS
from sandbox.worker.vocabulary import ATTRIBUTES, BUILTINS, MODULES, PREDEFINED

GENERIC_NAME = re.compile(r"f|[iovhus][0-9]+")

# Not possessive: before Python 3.11.5, that mismatches on a group with a look-ahead.
_FENCED = re.compile(r"^```\w*\n((?:(?!```).*\n)*)```$", re.MULTILINE)
_MEMBERS = ATTRIBUTES.union(*MODULES.values())
_READABLE = {*BUILTINS, *PREDEFINED}


@dataclass(frozen=True)
class CodeBlock:
    """A fenced block that parses as Python, and where it starts in the prompt."""

    source: str
    start: int
    # Comments, and the names and strings that are neither generic nor the language's own.
    own_words: tuple[str, ...]

    @property
    def end(self) -> int:
        return self.start + len(self.source)


def find_listings(prompt: str) -> Iterator[CodeBlock]:
    for fenced in _FENCED.finditer(prompt):
        try:
            with warnings.catch_warnings(action="ignore"):
                tree = ast.parse(fenced[1])
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            continue
        words = [*re.findall("#.*", fenced[1]), *_own_words(tree)]
        yield CodeBlock(fenced[1], fenced.start(1), tuple(dict.fromkeys(words)))


def _own_words(tree: ast.Module) -> Iterator[str]:
    for node in ast.walk(tree):
        fixed: frozenset[str] | set[str] = set()
        match node:
            case ast.Constant(value=str(text)) if _is_subscripts(text):
                continue
            case ast.Constant(value=bytes(data)):
                yield repr(data)
            case ast.Constant():
                fixed = OPTIONS
            case ast.Name(ctx=ast.Load()):
                fixed = _READABLE
            case ast.Attribute():
                fixed = _MEMBERS
            case ast.keyword():
                fixed = LIBRARY_KEYWORDS
            case ast.alias():
                fixed = {*PREDEFINED, *PREDEFINED.values()}
        for _, value in ast.iter_fields(node):
            for word in value if isinstance(value, list) else [value]:
                if isinstance(word, str) and word not in fixed and not GENERIC_NAME.fullmatch(word):
                    yield word


def _is_subscripts(text: str) -> bool:
    """The gate respells einsum's letters as a, b, c and so on."""
    letters = "".join(sorted(set(text) - set(",.->")))
    return string.ascii_lowercase.startswith(letters)

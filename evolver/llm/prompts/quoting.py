"""Untrusted text, made short and unable to pass for a part of the prompt that quotes it."""

import io
import re
import tokenize
from contextlib import suppress

from evolver.task.program.blocks import split_blocks
from evolver.text import printable

# What a chat template or a reader of replies would act on.
_SPECIAL = re.compile(r"[<\[](?=[|\uff5c]|/?(?:think|thinking|reasoning|s|INST)[>\]])", re.I)
_FENCE = re.compile(r"`{3,}|~{3,}")
_GAP = " [...] "


def is_inert(text: str) -> bool:
    """Whether `text` can stand in a fenced block as it is."""
    return _inert(text) == text


def one_line(text: str, most: int) -> str:
    return _capped(_inert(" ".join(_capped(text, 4 * most).split())), most)


def quoted_lines(text: str, most: int) -> str:
    """Each line behind a bar, so that none can open a section, a fence or an edit."""
    lines = _inert(_capped(text.strip(), 4 * most)).split("\n")
    text = _capped("\n".join(line.rstrip() for line in lines if line.strip()), most)
    return re.sub("^", "| ", text, flags=re.MULTILINE) if text else ""


def fence_for(source: str) -> str:
    """A fence that nothing in `source` closes."""
    return "`" * max([3, *(len(run) + 1 for run in re.findall("`{3,}", source))])


def without_comments(source: str) -> str:
    """A program with no comments in the code that may change."""
    lines = source.split("\n")
    with suppress(tokenize.TokenError, SyntaxError, ValueError):
        for token in tokenize.generate_tokens(io.StringIO(source).readline):
            if token.type == tokenize.COMMENT and "EVOLVE-BLOCK-" not in token.string:
                row, column = token.start
                lines[row - 1] = lines[row - 1][:column].rstrip()
    blocks, bare = split_blocks(source), "\n".join(lines)
    return blocks.filled(split_blocks(bare).bodies) if blocks.bodies else bare


def _inert(text: str) -> str:
    return _SPECIAL.sub(r"\g<0> ", _FENCE.sub("'''", printable(text)))


def _capped(text: str, most: int) -> str:
    """The start and the end, since a traceback names its cause last."""
    if len(text) <= most:
        return text
    half = (most - len(_GAP)) // 2
    return f"{text[:half]}{_GAP}{text[-half:]}"

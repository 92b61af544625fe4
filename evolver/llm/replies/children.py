"""The programs that a reply makes of its parent, on a program task.

A reply may hold edits, a whole file, or the new text of the marked blocks. Whichever it is, a
child's fixed code is its parent's own, and code that makes no child comes back with the reason.
"""

import re
from collections.abc import Callable, Sequence
from functools import partial

from evolver.llm.replies.candidates import ReplyProgram
from evolver.llm.replies.edits import Unusable, apply_edits, find_edits, reindented
from evolver.llm.replies.markdown import sections, split_reasoning
from evolver.task.program.blocks import (
    START,
    Blocks,
    MarkerError,
    change_outside_blocks,
    split_blocks,
)

MAX_CHILDREN = 8
MAX_ANSWER_CHARACTERS = 500_000
CUT_OFF = "the reply reached its token cap before its code was complete"

_DEFINITION = re.compile(r"^(?:async +)?(?:def|class) +(\w+)", re.MULTILINE)
_CODE = re.compile(r"\s*+(?:import \w|from [\w.]++ import |def \w++\(|class \w|@\w|\"\"\"|#)")


def read_children(reply: str, parent: str, *, cut_short: bool = False) -> list[ReplyProgram]:
    """All of a reply's edits make one child, and so does each whole program. No code: none."""
    answer = split_reasoning(reply)[1]
    answer = answer.encode(errors="replace").decode()  # JSON can carry half of a surrogate pair.
    try:
        if len(answer) > MAX_ANSWER_CHARACTERS:
            raise Unusable(f"the reply is longer than {MAX_ANSWER_CHARACTERS:,} characters")
        edits = find_edits(answer.split("\n"))
        if edits and cut_short:
            raise Unusable(CUT_OFF)
    except Unusable as why:
        return [ReplyProgram(answer, CUT_OFF if cut_short else str(why))]
    if edits:
        return [_child(answer, parent, lambda: _confined(parent, apply_edits(parent, edits)))]
    listings, unfinished = _listings(answer)
    lost = [ReplyProgram(unfinished, CUT_OFF)] if unfinished and cut_short else []
    listings += [unfinished] if unfinished and not cut_short else []
    versions = _versions(listings, parent, sure=bool(lost))
    children = [
        _child(one, parent, partial(_filled, parent, one)) for one in versions[:MAX_CHILDREN]
    ]
    if excess := versions[MAX_CHILDREN:]:
        lost.append(ReplyProgram(excess[0], f"the reply has more than {MAX_CHILDREN} programs"))
    return list(dict.fromkeys(children + lost))


def _child(text: str, parent: str, make: Callable[[], str]) -> ReplyProgram:
    try:
        source = make()
    except (Unusable, MarkerError) as why:
        return ReplyProgram(text, str(why))
    if _code(source) == _code(parent):
        return ReplyProgram(text, "the child equals its parent, but for comments and blank lines")
    return ReplyProgram(source)


def _confined(parent: str, source: str) -> str:
    if change := change_outside_blocks(parent, source):
        raise Unusable(change)
    blocks = split_blocks(parent)
    return blocks.filled(split_blocks(source).bodies) if blocks.bodies else source


def _listings(answer: str) -> tuple[list[str], str]:
    """The text of each block of Python, and apart from them any code that runs to the end."""
    parts = sections(answer)
    if not any(part.fenced for part in parts):
        return [], _unfenced_code(answer.split("\n"))
    code = [part for part in parts if part.fenced and part.language in ("", "python")]
    is_open = bool(code) and code[-1] is parts[-1] and not code[-1].closed
    texts = [_text(part.text.split("\n")) for part in code]
    unfinished = texts.pop() if is_open else ""
    return list(filter(None, texts)), unfinished


def _unfenced_code(lines: Sequence[str]) -> str:
    """From the first line that looks like code, provided that something is defined."""
    first = next((place for place, line in enumerate(lines) if _CODE.match(line)), len(lines))
    text = _text(lines[first:])
    return text if _DEFINITION.search(text) or START in text else ""


def _versions(listings: list[str], parent: str, *, sure: bool) -> list[str]:
    """The listings that stand for the program, rather than illustrate it.

    Unless `sure`, the longest will do where none of them plainly does.
    """
    blocks = split_blocks(parent)
    if len(listings) == len(blocks.bodies) > 1 and not any(
        listing.count(START) > 1 for listing in listings
    ):
        return [blocks.filled([_only_body(listing) for listing in listings])]
    names = set(_DEFINITION.findall("".join(blocks.bodies) or parent))
    likeness = {one: (START in one, len(names & set(_DEFINITION.findall(one)))) for one in listings}
    most = max(likeness.values(), default=(False, 0))
    if any(most):
        return [listing for listing in likeness if likeness[listing] == most]
    return [] if sure else sorted(listings, key=len)[-1:]


def _only_body(listing: str) -> str:
    try:
        return "".join(split_blocks(listing).bodies) or listing
    except MarkerError:
        return listing


def _filled(parent: str, listing: str) -> str:
    """The parent, with the listing's text in its blocks. Fixed code may be left out."""
    blocks = split_blocks(parent)
    if not blocks.bodies:
        return listing
    given = split_blocks(listing)
    if not given.bodies:
        return blocks.filled(_aligned(_unmarked_bodies(blocks, listing), blocks))
    if len(given.bodies) == len(blocks.bodies):
        pairs = zip(given.fixed, blocks.fixed, strict=True)
        fixed = tuple(old if _code(new) in ([], _code(old)) else new for new, old in pairs)
        listing = Blocks(fixed, ()).filled(_aligned(given.bodies, blocks))
    return _confined(parent, listing)


def _unmarked_bodies(blocks: Blocks, listing: str) -> list[str]:
    """A listing without markers is the one block, perhaps with the fixed code around it."""
    if len(blocks.bodies) > 1:
        raise Unusable(f"the code has no markers, and the program has {len(blocks.bodies)} blocks")
    lines = listing.split("\n")
    lines = _without_start(lines, _code(blocks.fixed[0]))
    lines = _without_start(lines[::-1], _code(blocks.fixed[1])[::-1])[::-1]
    body = _text(lines)
    fixed_names = set(_DEFINITION.findall("".join(blocks.fixed)))
    fixed_names -= set(_DEFINITION.findall(blocks.bodies[0]))
    if redefined := sorted(fixed_names & set(_DEFINITION.findall(body))):
        raise Unusable(f"code outside the marked blocks changed: {redefined[0]} is defined anew")
    return [body]


def _without_start(lines: list[str], code: list[str]) -> list[str]:
    places = [place for place, line in enumerate(lines) if _is_code(line)][: len(code)]
    found = code and [lines[place].rstrip() for place in places] == code
    return lines[places[-1] + 1 :] if found else lines


def _aligned(bodies: Sequence[str], blocks: Blocks) -> list[str]:
    """A block inside a function often comes back without its indentation."""
    aligned = []
    for new, old in zip(bodies, blocks.bodies, strict=True):
        firsts = _code(new)[:1] + _code(old)[:1]
        aligned.append("\n".join(reindented(new.split("\n"), *firsts)) if len(firsts) == 2 else new)
    return aligned


def _text(lines: Sequence[str]) -> str:
    text = "\n".join(lines).strip("\n")
    return f"{text}\n" if text.strip() else ""


def _code(text: str) -> list[str]:
    return [line.rstrip() for line in text.split("\n") if _is_code(line)]


def _is_code(line: str) -> bool:
    return bool(line.strip()) and not line.lstrip().startswith("#")

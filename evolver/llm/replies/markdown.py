"""A reply's reasoning, prose and fenced blocks, found in time linear in its length.

A fence or a reasoning tag inside a Python string or comment is part of the program.
"""

import ast
import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass

_MAX_PARSED_CHARACTERS = 1 << 18
# All the text that one reply may have read twice, in search of the ends of strings.
_MAX_LOOK_AHEAD = 1 << 21
_MAX_LINE = 1000

_TAG_NAME = r"(?:think|thinking|thought|reasoning|seed:think)"
_CHANNEL = r"(?:<\|end\|>)?(?:<\|start\|>assistant)?<\|channel\|>"  # gpt-oss
_MESSAGE = r"(?:[^\n]{0,80}?<\|message\|>)?"
# The bare words are what is left of gpt-oss's tags where a server strips special tokens.
_TAG = re.compile(
    rf"<{_TAG_NAME}>|\[THINK\]|◁think▷|<\|channel>(?:thought)?"
    rf"|{_CHANNEL}(?:analysis|commentary){_MESSAGE}|\A(?:assistant)?analysis(?=[A-Z])"
    rf"|(?P<closes></{_TAG_NAME}>|\[/THINK\]|◁/think▷|<channel\|>"
    rf"|{_CHANNEL}final{_MESSAGE}|assistantfinal)"
)
_END_OF_TURN = re.compile(r"(?:<\|return\|>|<\|end\|>|<turn\|>)\s*+\Z")
_MARK = r"(?P<mark>`{3,}+|~{3,}+|(?:<pre>)?<code(?: [^<>\n]{0,80})?>|</code>)"
_FENCE = re.compile(_MARK)
_STRING_COMMENT_OR_FENCE = re.compile(
    r"""(?P<long>(?P<quotes>"{3}|'{3})(?:\\.|[^\\])*?(?:(?P=quotes)|\\?\Z))"""
    r"""|"(?:\\[^\n]|[^"\\\n])*+"?|'(?:\\[^\n]|[^'\\\n])*+'?|\#[^\n]*+|\\[^\n]|""" + _MARK,
    re.DOTALL,
)
# What may stand before a fence that starts its line: quoting, indentation and a list's marker.
_MARGIN = re.compile(r"[ \t>]*+(?:(?:\d{1,3}[.)]|[-*+])[ \t]++)?")
_CODE_FOLLOWS = re.compile(
    r"[ \t]*+(?:(?i:(python3?|py))[ \t]++)?(?=def \w++ ?\(|import \w|from [\w.]++ import )"
)
_LABEL = re.compile(r"[ \t]*+[{.]*+([\w+#-]*+)([^`\n]*+)(?:\n|\Z)")
_PYTHON = {"python", "python3", "py", "py3"}


@dataclass(frozen=True)
class Passage:
    """A fenced block without its fences and margin, or the text between two blocks."""

    text: str
    fenced: bool = False
    language: str = ""  # in lower case, and "python" for all its spellings
    closed: bool = False  # by a fence of its own, not by the next block or the reply's end


def sections(reply: str) -> list[Passage]:
    """The answer's blocks and the text around them, in order, with plain line ends."""
    return [section for section, _, _ in _Scanner(split_reasoning(reply)[1]).sections()]


def split_reasoning(reply: str) -> tuple[str, str]:
    """The reasoning and the answer. A chat template may have supplied the opening tag."""
    reply = reply.replace("\r\n", "\n").replace("\r", "\n").removeprefix("\ufeff")
    reply = _END_OF_TURN.sub("", reply)
    reasoning: list[str] = []
    answer: list[str] = []
    position, inside = 0, False
    for tag in _reasoning_tags(reply):
        closes = bool(tag["closes"])
        (reasoning if inside else answer).append(reply[position : tag.start()])
        if closes and not inside:
            reasoning += answer
            answer = []
        position, inside = tag.end(), not closes
    (reasoning if inside else answer).append(reply[position:])
    return "\n".join(reasoning), "\n".join(answer)


def begins_in_reasoning(reply: str) -> bool:
    """Whether the first tag ends some reasoning, which the chat template must have begun."""
    tags = _reasoning_tags(reply)
    return bool(tags and tags[0]["closes"] and reply[: tags[0].start()].strip())


def opening_tag(prompt: str) -> str:
    """The tag with which a chat template has begun the model's reasoning, if it has."""
    end = prompt.rstrip()[-_MAX_LINE:]
    tags = (tag for tag in _TAG.finditer(end) if tag.end() == len(end) and not tag["closes"])
    return next((tag[0] for tag in tags), "")


def parse(text: str) -> ast.Module | None:
    """The syntax tree, if `text` is Python of a size worth parsing."""
    if len(text) > _MAX_PARSED_CHARACTERS:
        return None
    try:
        with warnings.catch_warnings(action="ignore"):
            return ast.parse(text)
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        return None


def without_margin(text: str, most: int = _MAX_LINE) -> str:
    """`text` moved left by its first statement's indentation, or by `most` if that is less."""
    first = re.search(r"^([ \t]*+)[^\s#]", text, re.MULTILINE)
    width = min(len(first[1]), most) if first else 0
    return re.sub(rf"(?m)^[ \t]{{1,{width}}}", "", text) if width else text


def _reasoning_tags(reply: str) -> list[re.Match[str]]:
    if not _TAG.search(reply):
        return []
    tags: list[re.Match[str]] = []
    for section, start, end in _Scanner(reply).sections():
        found = [tag for tag in _TAG.finditer(reply, start, end) if not _is_quoted(tag)]
        is_whole = section.closed or end - start == len(reply)
        if found and is_whole and _is_program(without_margin(section.text)):
            continue
        # A faulty program has comments and docstrings too.
        if found and (not section.closed or _TAG.search(_without_remarks(section.text))):
            tags += found
    # An opening tag in the middle of a sentence, with none to close it, is only being mentioned.
    while tags and not tags[-1]["closes"]:
        before = _line_before(reply, tags[-1].start()).strip()
        if not before or before.endswith(("```", ">")) or "<|" in tags[-1][0]:
            break
        tags.pop()
    return tags


def _is_quoted(tag: re.Match[str]) -> bool:
    """Whether it follows a single backtick that opens inline code, and not one that ends it."""
    before = _line_before(tag.string, tag.start())
    return before.endswith("`") and not before.endswith("``") and before.count("`") % 2 == 1


def _without_remarks(code: str) -> str:
    return _STRING_COMMENT_OR_FENCE.sub(
        lambda token: "" if token["long"] or token[0][0] == "#" else token[0], code
    )


def _is_program(text: str) -> bool:
    tree = parse(text)
    return bool(tree and tree.body)


def _line_before(text: str, position: int) -> str:
    return text[max(position - _MAX_LINE, 0) : position].rpartition("\n")[2]


@dataclass(frozen=True)
class _Opening:
    mark: str
    language: str
    margin: str
    start: int  # of the block's text

    def text(self, raw: str) -> str:
        if depth := self.margin.count(">"):
            raw = re.sub(rf"(?m)^(?:[ \t]*+> ?){{1,{depth}}}", "", raw)
        indentation = re.sub(r"^.*> ?", "", self.margin)
        code = without_margin(raw, len(indentation))
        head, _, last = code.rpartition("\n")
        return code + "\n" if last.strip() else head + "\n" * bool(head)


class _Scanner:
    """CommonMark's fences, and the ways in which models depart from them."""

    def __init__(self, text: str) -> None:
        self._text = text
        self._look_ahead = _MAX_LOOK_AHEAD

    def sections(self) -> Iterator[tuple[Passage, int, int]]:
        """Each section, with where it starts and ends in the text."""
        text, prose, position = self._text, 0, 0
        if _is_program(text):  # then any fence is inside a string or a comment
            position = len(text)
        while fence := _FENCE.search(text, position):
            position = fence.end()
            if not (opening := self._opening(fence)):
                continue
            if text[prose : fence.start()].strip():
                yield Passage(text[prose : fence.start()]), prose, fence.start()
            last = self._last_fence(opening)
            end = last.start() if last else len(text)
            closed = last is not None and not self._starts_another(last)
            code = opening.text(text[opening.start : end])
            yield Passage(code, True, opening.language, closed), fence.start(), end
            prose = position = last.end() if last and closed else end
        if text[prose:].strip():
            yield Passage(text[prose:]), prose, len(text)

    def _opening(self, fence: re.Match[str]) -> _Opening | None:
        text, mark = self._text, fence["mark"]
        if mark == "</code>":
            return None
        before = _line_before(text, fence.start())
        starts_line = bool(_MARGIN.fullmatch(before))
        margin = before if starts_line else re.split(r"[^ \t>]", before, maxsplit=1)[0]
        if code := _CODE_FOLLOWS.match(text, fence.end()):
            return _Opening(mark, "python" if code[1] else "", margin, code.end())
        label = _LABEL.match(text, fence.end(), fence.end() + _MAX_LINE)
        if not label or (mark[0] == "<" and label[0].strip()):
            return None
        language = "python" if label[1].lower() in _PYTHON else label[1].lower()
        ends_inline_code = before.count(mark) % 2 and not language
        if not starts_line and (label[2].strip() or ends_inline_code):
            return None
        return _Opening(mark, language, margin, label.end())

    def _last_fence(self, opening: _Opening) -> re.Match[str] | None:
        """The fence that ends the block. One in a string is passed over if the parser agrees."""
        text, in_string, reached = self._text, None, len(self._text)
        found, strings_end_lines = None, True
        for token in _STRING_COMMENT_OR_FENCE.finditer(text, opening.start):
            if token["mark"] and self._ends(opening, token):
                found, reached = token, token.start()
                break
            if token["long"] and not in_string:
                strings_end_lines = text.startswith("\n", token.end())
                fences = _FENCE.finditer(text, token.start(), token.end())
                ends = (f for f in fences if self._starts_line(f) and self._ends(opening, f))
                in_string = next(ends, None)
        if not in_string:
            return found
        self._look_ahead -= reached - opening.start
        if self._look_ahead < 0:
            return None
        code = opening.text(text[opening.start : reached])
        # A fault elsewhere does not break a docstring, but an edit may hold just half of one.
        is_docstring = found and strings_end_lines and "<<<<<<<" not in code
        return found if is_docstring or parse(without_margin(code)) else in_string

    def _ends(self, opening: _Opening, fence: re.Match[str]) -> bool:
        mark = fence["mark"]
        if opening.mark[0] == "<":
            return mark == "</code>" or self._starts_another(fence)
        if mark[0] != opening.mark[0]:
            return self._starts_another(fence)
        # `~~~x` is Python, and a shorter fence is text unless it is all that the line holds.
        alone = self._starts_line(fence)
        return alone or (mark[0] == "`" and len(mark) >= len(opening.mark))

    def _starts_line(self, fence: re.Match[str]) -> bool:
        return bool(_MARGIN.fullmatch(_line_before(self._text, fence.start())))

    def _starts_another(self, fence: re.Match[str]) -> bool:
        opening = self._opening(fence)
        return opening is not None and opening.language == "python"

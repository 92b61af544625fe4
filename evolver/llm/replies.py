"""The candidate programs in a model's reply, found in time linear in its length.

Nothing here judges a program: that is the gate's job. Each variant leaves as a file of its own,
with just the imports, constants and helpers that it uses, so that a bad one costs no other.
"""

import ast
import bisect
import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace

MAX_PROGRAMS = 64
_MAX_DEFINITIONS_IN_A_PROGRAM = 64
_MAX_PARSED_CHARACTERS = 65_536

_REASONING_TAG = re.compile(r"<(/?)(?:think|thinking|reasoning)>|\[(/?)THINK\]")
# A fence may share its line with code, so it is moved to a line of its own.
_FENCE = re.compile(r"(?:`{3,}+|~{3,}+|</?code>)(?:[ \t]?(?i:python3?|py)\b[ ]?)?")
_BOUNDARY = "```"
_FUNCTION = re.compile(r"def\s++(\w++)\s*+\(")
_CONSTANT = re.compile(r"([^\W\d]\w*+)\s*+(?::[^=]{1,80})?=(?!=)")
_IMPORT = re.compile(r"import\s++\w|from\s++[\w.]++\s++import\s")
_LIST_MARKER = re.compile(r"^[ ]{0,8}(?:\d{1,3}[.)]|[-*])[ ]{1,4}(?=def )", re.MULTILINE)
_QUOTE_MARKER = re.compile(r"^> ?", re.MULTILINE)
_RETURN = re.compile(r"\breturn\b")


@dataclass(frozen=True)
class _Definition:
    """A top-level function, import or assignment."""

    text: str
    names: tuple[str, ...]
    is_function: bool = False
    # How many positional arguments it accepts. Empty where the text is not a valid function.
    arities: range = range(0)
    uses: tuple[str, ...] = ()


def split_reasoning(reply: str) -> tuple[str, str]:
    """The reasoning and the answer. A chat template may have supplied the opening tag."""
    reasoning: list[str] = []
    answer: list[str] = []
    position, inside = 0, False
    for tag in _REASONING_TAG.finditer(reply):
        closes = bool(tag[1] or tag[2])
        (reasoning if inside else answer).append(reply[position : tag.start()])
        if closes and not inside:
            reasoning += answer
            answer = []
        position, inside = tag.end(), not closes
    (reasoning if inside else answer).append(reply[position:])
    return "\n".join(reasoning), "\n".join(answer)


def extract_programs(reply: str, *, inputs: int, cut_short: bool = False) -> list[str]:
    """The source of each distinct, complete variant that takes `inputs` arguments.

    `cut_short` says that the reply hit its token cap, so its last line may be only half there.
    Functions with a syntax error are passed on too, for the gate to say what is wrong with them.
    """
    scope = _Scope(_lines(split_reasoning(reply)[1], cut_short))
    programs: dict[str, None] = {}
    misfits: dict[str, None] = {}
    for index, definition in enumerate(scope.definitions):
        if not definition.is_function or not _RETURN.search(definition.text):
            continue
        if inputs in definition.arities or not definition.arities:
            programs[scope.program(index)] = None
            if len(programs) == MAX_PROGRAMS:
                break
        else:
            misfits[definition.text] = None
    return list(programs or misfits)[:MAX_PROGRAMS]


def _lines(answer: str, cut_short: bool) -> list[str]:
    text = answer.replace("\r\n", "\n").replace("\r", "\n").replace("\xa0", " ")
    text = text.replace("\ufeff", "").replace("\u200b", "")
    text = _LIST_MARKER.sub(lambda marker: " " * len(marker[0]), _QUOTE_MARKER.sub("", text))
    lines = _FENCE.sub(f"\n{_BOUNDARY}\n", text).expandtabs(4).split("\n")
    # `return a + b` may be the first half of `return a + b * c`.
    return lines[:-1] if cut_short else lines


def _indent(line: str) -> int:
    return len(line) - len(line.lstrip(" "))


def _blocks(lines: list[str]) -> Iterator[tuple[int, str]]:
    """Each top-level definition, dedented, with the number of fences that came before it."""
    fences = position = 0
    while position < len(lines):
        first = lines[position]
        position += 1
        fences += first == _BOUNDARY
        head = first.lstrip(" ")
        is_function = _FUNCTION.match(head)
        if not (is_function or _IMPORT.match(head) or _CONSTANT.match(head)):
            continue
        margin, block = _indent(first), [head]
        while position < len(lines):
            line = lines[position]
            code = line.strip()
            if not is_function and _FUNCTION.match(code):
                break
            if code and _indent(line) <= margin and code[0] not in "#)]":
                break
            block.append(line[min(margin, _indent(line)) :])
            position += 1
        while not block[-1].strip() or block[-1].startswith("#"):
            block.pop()
        yield fences, "\n".join(block) + "\n"


def _parse(text: str) -> ast.Module | None:
    if len(text) > _MAX_PARSED_CHARACTERS:
        return None
    try:
        with warnings.catch_warnings(action="ignore"):
            return ast.parse(text)
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        return None


def _without_trailing_prose(text: str) -> str:
    """`text` up to the blank line after its last plain `return`, where no fence marks the end."""
    last_return = text.rfind("\n    return ")
    end = text.find("\n\n", last_return) if last_return >= 0 else -1
    return text[: end + 1] if end >= 0 else text


def _free_names(tree: ast.AST) -> tuple[str, ...]:
    read: dict[str, None] = {}
    bound: set[str] = set()
    for node in ast.walk(tree):
        if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Load):
            read[node.id] = None
        elif isinstance(node, ast.Name):
            bound.add(node.id)
        elif isinstance(node, ast.arg):
            bound.add(node.arg)
    return tuple(name for name in read if name not in bound)


def _define(text: str) -> _Definition | None:
    function = _FUNCTION.match(text)
    tree = _parse(text)
    if function and tree is None:
        trimmed = _without_trailing_prose(text)
        if trimmed == text or (tree := _parse(trimmed)) is None:
            return _Definition(text, (function[1],), is_function=True)
        text = trimmed
    if tree is None:
        return None
    definition = _Definition(text, (), uses=_free_names(tree))
    match tree.body[0]:
        case ast.FunctionDef(name=name, args=args):
            most = len(args.posonlyargs) + len(args.args)
            arities = range(most - len(args.defaults), most + 1)
            return replace(definition, names=(name,), is_function=True, arities=arities)
        case ast.Import(names=aliases) | ast.ImportFrom(names=aliases):
            names = tuple(alias.asname or alias.name.partition(".")[0] for alias in aliases)
            return replace(definition, names=names)
        case ast.Assign(targets=[ast.Name(id=name), *_]) | ast.AnnAssign(target=ast.Name(id=name)):
            return replace(definition, names=(name,))
    return None


class _Scope:
    """A reply's definitions in order. A name may be defined many times, once for each variant."""

    def __init__(self, lines: list[str]) -> None:
        self.definitions: list[_Definition] = []
        self._fences: list[int] = []
        self._places: dict[str, list[int]] = {}
        known: dict[str, _Definition | None] = {}
        for fences, text in _blocks(lines):
            if text not in known:
                known[text] = _define(text)
            if definition := known[text]:
                for name in definition.names:
                    self._places.setdefault(name, []).append(len(self.definitions))
                self.definitions.append(definition)
                self._fences.append(fences)

    def program(self, entry: int) -> str:
        """The function at `entry`, after everything that it needs."""
        needed = [entry]
        seen = set(self.definitions[entry].names)
        for index in needed:
            for name in self.definitions[index].uses:
                if name not in seen and name in self._places:
                    seen.add(name)
                    needed.append(self._nearest(name, entry))
            if len(needed) > _MAX_DEFINITIONS_IN_A_PROGRAM:
                break
        order = [*sorted(set(needed[1:])), entry]
        return "\n".join(self.definitions[index].text for index in order)

    def _nearest(self, name: str, entry: int) -> int:
        """A definition in the same fence if there is one, and the earlier one if there are two."""
        places = self._places[name]
        after = bisect.bisect(places, entry)
        around = places[max(after - 1, 0) : after + 1]
        return min(around, key=lambda index: self._fences[index] != self._fences[entry])

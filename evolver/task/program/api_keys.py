"""Takes the API keys out of a YAML file, and leaves every other line where it was."""

import re
from collections.abc import Iterator

import yaml

_NAME = r"api[_-]?keys?"
_IS_KEY = re.compile(rf"{_NAME}$", re.IGNORECASE)
_MENTION = re.compile(_NAME.encode(), re.IGNORECASE)
_ANCHOR = re.compile(r"(?:!\S*\s+)?(&\S+)")
_IN_COMMENT = re.compile(rf"^([ \t]*#.*?{_NAME}[\"']?[ \t]*:[ \t]*)\S+", re.I | re.M)
_WITH_DEEPER_LINES = re.compile(
    rf"^(([ \t]*+).*?{_NAME}[\"']?[ \t]*:).*(?:\s*?\n\2[ \t].*)*", re.I | re.M
)


def may_hold_keys(content: bytes) -> bool:
    return bool(_MENTION.search(content.replace(b"\0", b"")))


def without_keys(text: str) -> str:
    try:
        spans = sorted(set(_key_spans(text)))
    except (yaml.YAMLError, RecursionError):
        return _WITH_DEEPER_LINES.sub(lambda found: f"{found[1]} null{_breaks(found[0])}", text)
    pieces, done = [], 0
    for start, end in spans:
        anchor = _ANCHOR.match(text, start, end)  # Other lines may refer to it.
        pieces += [text[done:start], f"{anchor[1]} null" if anchor else "null"]
        pieces.append(_breaks(text[start:end]))
        done = end
    return _IN_COMMENT.sub(r"\1null", "".join(pieces) + text[done:])


def _key_spans(text: str) -> Iterator[tuple[int, int]]:
    """Composing builds no object, and leads from an alias to the text that it stands for."""
    waiting = [(node, False) for node in yaml.compose_all(text, yaml.SafeLoader)]
    seen = set()
    while waiting:
        node, is_key = entry = waiting.pop()
        if entry in seen:
            continue
        seen.add(entry)
        if isinstance(node, yaml.MappingNode):
            for name, value in node.value:
                is_named = isinstance(name.value, str) and _IS_KEY.search(name.value)
                waiting.append((value, is_key or bool(is_named)))
        elif isinstance(node, yaml.SequenceNode):
            waiting += [(item, is_key) for item in node.value]
        elif is_key and node.value:
            yield node.start_mark.index, node.end_mark.index


def _breaks(text: str) -> str:
    return "\n" * text.count("\n")

"""The files of a program task's folder. An evaluator may read any of them, so all are taken."""

import os
import re
from collections.abc import Iterator
from pathlib import Path

import yaml

from evolver.errors import InputError
from evolver.task.code import MAX_CODE_BYTES
from evolver.task.program.layouts import YAML_SUFFIXES
from evolver.text import read_text

MAX_FILES = 5000
MAX_MEGABYTES = 80
_OUTPUT_FOLDERS = ("__pycache__", "node_modules", "openevolve_output")
# By these files, a folder is a run of evolver or of ShinkaEvolve, or a virtual environment.
_OUTPUT_MARKS = ("run.db", "run.lock", "evolution_db.sqlite", "programs.sqlite", "pyvenv.cfg")

_KEY_NAME = r"api[_-]?keys?"
_IS_KEY = re.compile(rf"{_KEY_NAME}$", re.IGNORECASE)
_MENTION = re.compile(_KEY_NAME.encode(), re.IGNORECASE)
_ANCHOR = re.compile(r"(?:!\S*\s+)?(&\S+)")
_IN_COMMENT = re.compile(rf"^([ \t]*#.*?{_KEY_NAME}[\"']?[ \t]*:[ \t]*)\S+", re.I | re.M)
_WITH_DEEPER_LINES = re.compile(
    rf"^(([ \t]*+).*?{_KEY_NAME}[\"']?[ \t]*:).*(?:\s*?\n\2[ \t].*)*", re.I | re.M
)


def read_contents(folder: Path) -> dict[str, bytes]:
    """All but hidden files and the output of runs. Keys are blanked, since a run keeps a copy."""
    try:
        paths, size = [], 0
        for path in _walk(folder):
            paths.append(path)
            size += path.stat().st_size
            if len(paths) > MAX_FILES or size > MAX_MEGABYTES << 20:
                raise InputError(
                    f"{folder} holds more than {MAX_FILES:,} files or {MAX_MEGABYTES} MB, counting "
                    f"up to {path.relative_to(folder)}. Move out what the evaluator does not need."
                )
        return {path.relative_to(folder).as_posix(): _content(path) for path in sorted(paths)}
    except OSError as error:
        raise InputError(f"Cannot read {error.filename}: {error.strerror}.") from None


def read_config(path: Path) -> bytes:
    return without_keys(read_text(path, limit=MAX_CODE_BYTES)).encode()


def _walk(folder: Path) -> Iterator[Path]:
    seen: set[Path] = set()
    for place, children, files in os.walk(folder, followlinks=True):
        here = Path(place)
        if here.resolve() in seen or (seen and any(mark in files for mark in _OUTPUT_MARKS)):
            children.clear()
            continue
        seen.add(here.resolve())
        children[:] = [n for n in sorted(children) if n[0] != "." and n not in _OUTPUT_FOLDERS]
        yield from (here / name for name in files if name[0] != "." and (here / name).is_file())


def _content(path: Path) -> bytes:
    content = path.read_bytes()
    if path.suffix in YAML_SUFFIXES and may_hold_keys(content):
        return read_config(path)
    if path.suffix == ".py" and not _is_plain_utf8(content):
        return read_text(path, limit=MAX_CODE_BYTES).encode()
    return content


def _is_plain_utf8(content: bytes) -> bool:
    """Python reads nothing else, unless the file declares its encoding."""
    declared = re.search(rb"coding[:=]", b"".join(content.splitlines()[:2]))
    is_utf8 = content.decode(errors="replace").encode() == content
    return bool(declared) or (is_utf8 and b"\0" not in content and b"\x1a" not in content)


def may_hold_keys(content: bytes) -> bool:
    return bool(_MENTION.search(content.replace(b"\0", b"")))


def without_keys(text: str) -> str:
    """A YAML file without its API keys, and with every other line where it was."""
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

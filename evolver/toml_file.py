"""TOML files checked against pydantic models, with errors that name the file and the line."""

import json
import re
import tomllib
from bisect import bisect_left
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar, get_args, get_origin

from pydantic import BaseModel, ValidationError

from evolver.errors import InputError, suggest
from evolver.text import read_text

MAX_BYTES = 100_000

Model = TypeVar("Model", bound=BaseModel)
Keys = Sequence[str | int]

_MAY_START_STATEMENT = re.compile(r"""\s*(\[+\s*[A-Za-z_"']|[^#=]+=)""")


class TomlFile:
    """A parsed file that can say on which line a key stands."""

    def __init__(self, path: Path) -> None:
        self.path = path
        text = read_text(path, limit=MAX_BYTES)
        self._lines = text.split("\n")
        try:
            self.data: dict[str, Any] = tomllib.loads(text)
        except tomllib.TOMLDecodeError as error:
            place = re.search(r" \(at line (\d+), column \d+\)$", str(error))
            line = place[1] if place else len(text.rstrip().split("\n"))
            reason = str(error).partition(" (at ")[0]
            raise InputError(f"{path}:{line}: not valid TOML: {reason}.") from None
        except (RecursionError, ValueError):
            raise InputError(f"{path}: a value is too long or too deeply nested.") from None

    def validate(self, model: type[Model], data: Mapping[str, Any] | None = None) -> Model:
        """The file as a `model`. Pass `data` where the file was merged with other values."""
        try:
            return model.model_validate(self.data if data is None else data)
        except ValidationError as error:
            raise self.error(*explain(error, model)) from None

    def holds(self, keys: Keys) -> bool:
        return _holds(self.data, keys)

    def error(self, keys: Keys, message: str) -> InputError:
        """An error at the line of `keys`, or of the nearest table around them that exists."""
        while not self.holds(keys):
            keys = keys[:-1]
        place = f"{self.path}:{self._line_of(keys)}" if keys else self.path
        return InputError(f"{place}: {message}")

    def _line_of(self, keys: Keys) -> int:
        """tomllib keeps no positions, so look for the shortest start of the file with the keys."""
        starts = [n for n, line in enumerate(self._lines) if _MAY_START_STATEMENT.match(line)]

        def is_defined_by(statement: int) -> bool:
            for end in starts[statement + 1 :]:
                try:
                    return _holds(tomllib.loads("\n".join(self._lines[:end])), keys)
                except tomllib.TOMLDecodeError:
                    continue  # The cut fell inside a value that spans lines.
            return True

        found = bisect_left(range(len(starts)), True, key=is_defined_by)
        return starts[found] + 1 if starts else 1


def toml_value(value: object) -> str:
    """JSON's strings, numbers and lists are TOML's too, but for one control character."""
    if isinstance(value, Mapping):
        pairs = (f"{_toml_key(key)} = {toml_value(item)}" for key, item in value.items())
        return f"{{ {', '.join(pairs)} }}"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def _toml_key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else toml_value(key)


def explain(error: ValidationError, model: type[BaseModel]) -> tuple[Keys, str]:
    """The keys of one fault, and a sentence about it.

    An unknown key goes first, since a mistyped key also makes the intended one missing.
    """
    fault = min(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
    keys = fault["loc"]
    name = ".".join(str(key) for key in keys if isinstance(key, str))
    if fault["type"] == "extra_forbidden":
        return keys, f"unknown key {name!r}. {suggest(str(keys[-1]), _keys_at(model, keys[:-1]))}"
    if fault["type"] == "missing":
        return keys, f"the key {name!r} is missing."
    reason = fault["msg"].removeprefix("Value error, ").rstrip(".")
    if fault["type"] != "value_error":
        reason = f"{reason[0].lower()}{reason[1:]}, not {fault['input']!r:.60}"
    if not reason.endswith("?"):
        reason += "."
    return keys, f"{name}: {reason}" if name else reason


def _holds(data: Any, keys: Keys) -> bool:
    try:
        for key in keys:
            data = data[key]
    except (LookupError, TypeError):
        return False
    return True


def _keys_at(model: type[BaseModel], keys: Keys) -> list[str]:
    for key in keys:
        if isinstance(key, str) and key in model.model_fields:
            model = next(_models_in(model.model_fields[key].annotation), model)
    return [field.alias or name for name, field in model.model_fields.items()]


def _models_in(annotation: Any) -> Iterator[type[BaseModel]]:
    is_class = get_origin(annotation) is None and isinstance(annotation, type)
    if is_class and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from _models_in(argument)

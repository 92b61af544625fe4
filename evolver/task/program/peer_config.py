"""Another tool's YAML settings. It knows which keys were read, and so which were ignored."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml

from evolver.errors import InputError

_MAX_KEYS_NAMED = 60
_KINDS = {str: "text", bool: "true or false", int: "a whole number", float: "a number"}


class PeerConfig:
    def __init__(self, path: Path, text: str) -> None:
        self.path = path
        self._read: set[str] = set()
        try:
            self._data = yaml.safe_load(text) or {}
        except yaml.MarkedYAMLError as error:
            line = f":{error.problem_mark.line + 1}" if error.problem_mark else ""
            raise InputError(f"{path}{line}: not valid YAML: {error.problem}.") from None
        except (yaml.YAMLError, ValueError, RecursionError):
            raise InputError(f"{path} is not YAML that can be read.") from None
        if not isinstance(self._data, dict):
            raise InputError(f"{path} must hold settings, as in `max_iterations: 100`.")

    def peek(self, key: str) -> Any:
        """The value of a dotted key, or None. The key still counts as ignored."""
        value = self._data
        for part in key.split("."):
            value = value.get(part) if isinstance(value, dict) else None
        return value

    def get(self, key: str, kind: type, *, within: tuple[float, float] | None = None) -> Any:
        self._read.add(key)
        value = self.peek(key)
        if value is None:
            return None
        value = self._checked(key, value, kind)
        if within and not within[0] <= value <= within[1]:
            raise InputError(f"{self.path}: {key} must be from {within[0]:g} to {within[1]:g}.")
        return value

    def get_list(self, key: str, kind: type) -> list[Any] | None:
        self._read.add(key)
        values = self.peek(key)
        if values is not None and not isinstance(values, list):
            raise InputError(f"{self.path}: {key} must be a list.")
        return None if values is None else [self._checked(key, one, kind) for one in values]

    def ignored(self) -> list[str]:
        return [key for key in self._keys() if key not in self._read][:_MAX_KEYS_NAMED]

    def _keys(self) -> Iterator[str]:
        for name, value in self._data.items():
            if isinstance(value, dict):
                yield from (f"{name}.{inner}" for inner in value)
            else:
                yield str(name)

    def _checked(self, key: str, value: Any, kind: type) -> Any:
        if kind in (int, float) and type(value) in (int, str):  # To YAML, 1e-3 is text.
            try:
                value = kind(value)
            except (ValueError, OverflowError):
                value = None
        if (isinstance(value, float) and not math.isfinite(value)) or type(value) is not kind:
            raise InputError(f"{self.path}: {key} must be {_KINDS.get(kind, 'a table')}.")
        return value

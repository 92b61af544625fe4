"""The settings that name a file or a folder, made to mean the same from any current folder."""

import os.path
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from evolver.settings.llm import IN_PROCESS_PREFIX

_PLACES = (("llm", "templates"), ("sandbox", "wheels"))


def anchored(values: Mapping[str, Any], folder: Path, *, stored: bool = False) -> dict[str, Any]:
    """Paths made absolute from `folder`.

    A run's `stored` settings may date from when some paths began at the current folder, so what
    is only there is still found.
    """

    def place(name: str) -> str:
        return _found(name, folder, *[Path()] * stored) or _absolute(name, folder)

    def model(name: str) -> str:
        # A run knows its models by name, so a name changes only if it has to. It may be a hub's ID.
        if name.startswith(("/", "~")):
            return name
        return _found(name, folder, *[Path()] * (not stored)) or name

    return _changed(values, place, model)


def relative_within(values: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """Paths into `folder` made relative to it, so that it can be moved."""
    folder = folder.resolve()

    def place(name: str) -> str:
        return str(Path(name).relative_to(folder)) if Path(name).is_relative_to(folder) else name

    return _changed(values, place, place)


def _absolute(name: str, folder: Path) -> str:
    if "\0" in name:  # Whoever opens it says that it is not there.
        return name
    return os.path.realpath(folder / os.path.expanduser(name))  # noqa: PTH111 (pathlib's raises)


def _found(name: str, *folders: Path) -> str | None:
    return next(filter(os.path.exists, (_absolute(name, folder) for folder in folders)), None)


def _changed(
    values: Mapping[str, Any], place: Callable[[str], str], model: Callable[[str], str]
) -> dict[str, Any]:
    """`values` are not yet validated, so whatever has the wrong type is left as it is."""

    def with_model(table: Any) -> Any:
        name = table.get("model") if isinstance(table, Mapping) else None
        if not (isinstance(name, str) and name.startswith(IN_PROCESS_PREFIX)):
            return table
        where = name.removeprefix(IN_PROCESS_PREFIX)
        return {**table, "model": IN_PROCESS_PREFIX + (where and model(where))}

    result = dict(values)
    for section, key in _PLACES:
        table = result.get(section)
        if isinstance(table, Mapping) and isinstance(table.get(key), str | Path):
            result[section] = {**table, key: place(str(table[key]))}
    if isinstance(llm := result.get("llm"), Mapping):
        result["llm"] = dict(with_model(llm))
        if isinstance(llm.get("models"), list | tuple):
            result["llm"]["models"] = [with_model(entry) for entry in llm["models"]]
    return result

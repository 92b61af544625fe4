"""A task's folder, layered over the folders of the tasks that it extends."""

from pathlib import Path, PurePosixPath
from typing import TYPE_CHECKING, Any

from pydantic import ValidationError

from evolver.errors import InputError, suggest
from evolver.resources import data_folder
from evolver.task.code import MAX_CODE_BYTES, Code
from evolver.task.program.layouts import MANIFEST as MANIFEST
from evolver.task.program.layouts import peer_layout
from evolver.task.step.schema import OLDEST_VERSION, VERSION, TaskSpec
from evolver.text import read_text
from evolver.toml_file import Keys, TomlFile, explain

if TYPE_CHECKING:
    from evolver.system.reading import SystemFile


def built_in_names() -> list[str]:
    return sorted(path.parent.name for path in data_folder("tasks").glob(f"*/{MANIFEST}"))


def find_folder(name_or_folder: str | Path) -> Path:
    """A folder that holds a task wins over a built-in task of the same name."""
    path, name = Path(name_or_folder), str(name_or_folder)
    try:
        if path.name == MANIFEST and path.is_file():
            return path.parent.resolve()
        if (path / MANIFEST).is_file() or peer_layout(path):
            return path.resolve()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    if name in built_in_names():
        return data_folder("tasks") / name
    if path.exists():
        raise InputError(
            f"{path} is not a task: it is not a folder with a {MANIFEST}, nor one of OpenEvolve's "
            "or ShinkaEvolve's."
        )
    raise InputError(f"There is no task or folder {name!r}. {suggest(name, built_in_names())}")


class TaskFolder:
    """The merged `task.toml`, and the files that it names.

    `used` maps each file asked for so far from its place in a self-contained copy to its path.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.used: dict[str, Path] = {}
        self._layers: dict[str, TomlFile] = {}
        self._add_layer("", path)
        merged: dict[str, Any] = {}
        for layer in reversed(self._layers.values()):
            merged.pop("name", None)
            merged = _merged(merged, layer.data)
        self.system: SystemFile | None = None
        if "system" in merged:
            from evolver.task.step.systems import with_system  # Lifting is slow to import.

            self.system, merged = with_system(self, merged)
        try:
            self.spec = TaskSpec.model_validate(merged)
        except ValidationError as error:
            raise self.error(*explain(error, TaskSpec)) from None

    def error(self, keys: Keys, message: str) -> InputError:
        """An error at the line that set `keys`, in whichever layer did."""
        layers = list(self._layers.values())
        return next((one for one in layers if one.holds(keys)), layers[0]).error(keys, message)

    def file(self, keys: Keys, name: str) -> Path:
        """The file `name`, which `keys` asks for, from the nearest layer that has it."""
        relative = PurePosixPath(name.replace("\\", "/"))
        if relative.is_absolute() or ".." in relative.parts:
            message = f"{name!r} is outside the task's folder. Copy or link it into the folder."
            raise self.error(keys, message)
        for prefix, layer in self._layers.items():
            path = layer.path.parent / relative
            if path.is_file():
                self.used[f"{prefix}{relative}"] = path
                return path
        present = [path.name for path in self.path.iterdir() if path.is_file()]
        raise self.error(keys, f"there is no file {name!r}. {suggest(name, present)}")

    def code(self, keys: Keys, name: str) -> Code:
        path = self.file(keys, name)
        return Code(path, read_text(path, limit=MAX_CODE_BYTES))

    def _add_layer(self, prefix: str, folder: Path) -> None:
        layer = self._layers[prefix] = TomlFile(folder / MANIFEST)
        self.used[f"{prefix}{MANIFEST}"] = layer.path
        version = layer.data.get("version", VERSION)
        if type(version) is int and not OLDEST_VERSION <= version <= VERSION:
            known = f"{OLDEST_VERSION} to {VERSION}"
            message = f"the task has format version {version}, and this evolver reads {known}."
            raise layer.error(["version"], message)
        base = layer.data.get("extends")
        if not isinstance(base, str):
            return
        if f"{base}/" in self._layers:
            raise layer.error(["extends"], f"the task {base!r} ends up extending itself.")
        places = [folder / base, folder.parent / base, data_folder("tasks") / base]
        found = [place for place in places if place != folder and (place / MANIFEST).is_file()]
        if not found or Path(base).name != base or base == "..":
            message = f"no task {base!r} is built in, beside this folder or inside it."
            raise layer.error(["extends"], f"{message} {suggest(base, built_in_names())}")
        self._add_layer(f"{base}/", found[0])


def _merged(base: dict[str, Any], own: dict[str, Any]) -> dict[str, Any]:
    merged = dict(base)
    for key, value in own.items():
        both_tables = isinstance(value, dict) and isinstance(base.get(key), dict)
        merged[key] = _merged(base[key], value) if both_tables else value
    return merged

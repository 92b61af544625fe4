"""The keys of `task.toml` that follow from a system file."""

from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pydantic import ValidationError

from evolver.core.signal import Signal
from evolver.data.spec import CsvSpec
from evolver.system.admission import check_admission
from evolver.system.printing import RESULTS
from evolver.system.reading import SystemFile, read_system
from evolver.toml_file import explain

if TYPE_CHECKING:
    from evolver.task.folder import TaskFolder

_KEYS = frozenset(
    {"version", "name", "extends", "description", "forbidden_terms", "system", "csv"}
    | {"metric", "huber_threshold", "error_units", "seeds", "limits"}
)


@lru_cache(maxsize=4)  # One command loads its task several times.
def _admitted(path: Path, source: str, signals: tuple[Signal, ...]) -> SystemFile:
    file = read_system(path, source, signals)
    check_admission(file)
    return file


def with_system(folder: "TaskFolder", keys: dict[str, Any]) -> tuple[SystemFile, dict[str, Any]]:
    """The system, and the task's keys with those of its filters' signature."""
    for key in sorted(keys.keys() - _KEYS):
        allowed = ", ".join(sorted(_KEYS))
        raise folder.error([key], f"a task with a 'system' has no {key!r}. Its keys are {allowed}.")
    if not isinstance(keys["system"], str) or "csv" not in keys:
        raise folder.error(["system"], "'system' needs a file's name, and a [csv] table.")
    try:
        spec = CsvSpec.model_validate(keys["csv"])
    except ValidationError as error:
        place, message = explain(error, CsvSpec)
        raise folder.error(["csv", *place], message) from None
    code = folder.code(["system"], keys["system"])
    file = _admitted(code.path, code.source, tuple(spec.signals))
    system, width = file.system, len(spec.estimated)
    shapes = system.shapes | {"estimated": (width,), "covariance": (width, width)}
    return file, keys | {
        "inputs": list(system.shapes),
        "outputs": list(RESULTS),
        "shapes": {name: list(shape) for name, shape in shapes.items()},
        "state": dict.fromkeys(RESULTS[:4], 0),
        "scored": "estimated",
        "covariance": "covariance",
        "innovations": "innovations",
        "csv": keys["csv"] | {"late": [one.name for one in system.sensors if one.late]},
    }

"""New task folders: a copy of another task, or a task around a CSV file."""

import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from evolver.core.metrics import METRICS
from evolver.data.spec import CsvSpec
from evolver.errors import InputError
from evolver.task.folder import MANIFEST
from evolver.task.protocol import AnyTask
from evolver.task.scaffold.filtering import write_filtering_task
from evolver.task.scaffold.regression import write_regression_task
from evolver.task.step.schema import check_task_name
from evolver.text import read_text
from evolver.toml_file import MAX_BYTES, toml_value

TEMPLATE = "tracker"


def copy_task(folder: Path, like: AnyTask) -> None:
    """Make `folder` a self-contained copy of the task `like`, named after the folder."""
    with _new_folder(folder) as draft:
        like.copy_to(draft)
        if not (draft / MANIFEST).exists():
            return  # Another tool's folder, which is named by the folder alone.
        text = read_text(draft / MANIFEST, limit=MAX_BYTES)
        named = re.sub(
            r"""(?m)^\s*["']?name["']?\s*=\s*("[\w.-]+"|'[\w.-]+')""",
            f"name = {toml_value(folder.name)}",
            text,
            count=1,
        )
        (draft / MANIFEST).write_text(named, encoding="utf-8")


def task_from_csv(
    folder: Path,
    spec: CsvSpec,
    metric: str = "squared",
    *,
    skip_wild: bool = False,
    system: Path | None = None,
) -> list[str]:
    """Make a filtering task in `folder`, and return notes for the user."""
    with _new_folder(folder) as draft:
        return write_filtering_task(
            draft, spec, METRICS[metric](), skip_wild=skip_wild, system=system
        )


def regression_from_csv(folder: Path, spec: CsvSpec, metric: str = "squared") -> list[str]:
    """Make a regression task in `folder`, and return notes for the user."""
    with _new_folder(folder) as draft:
        return write_regression_task(draft, spec, METRICS[metric]())


@contextmanager
def _new_folder(folder: Path) -> Iterator[Path]:
    """A draft that becomes `folder` only when it is complete."""
    try:
        check_task_name(folder.name)
    except ValueError as error:
        raise InputError(str(error)) from None
    try:
        if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
            raise InputError(f"{folder} exists already. Choose another name.")
        folder.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".draft-", dir=folder.parent) as scratch:
            draft = Path(scratch, folder.name)
            draft.mkdir()
            yield draft
            draft.rename(folder)
    except OSError as error:
        raise InputError(f"Cannot create {folder}: {error.strerror}.") from None

"""New task folders: a copy of another task, or a filtering task around a sensor log."""

import json
import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from evolver.confined.data.problem import Metric
from evolver.errors import InputError
from evolver.task.csv_log import read_log
from evolver.task.csv_splits import split_log
from evolver.task.folder import MANIFEST
from evolver.task.loading import load_task
from evolver.task.schema import VERSION, CsvSpec, check_task_name
from evolver.task.starter_filters import StarterFilters, fit_filters
from evolver.text import read_text
from evolver.toml_file import MAX_BYTES

TEMPLATE = "tracker"
DATA_FILE = "data.csv"
MAX_COLUMNS = 16
# A log without groups is cut into about this many pieces, which are scored side by side.
_PIECES = 64
_SHORTEST_WINDOW, _LONGEST_WINDOW = 100, 500

_FILTERING_TASK = """\
version = {version}
name = {name}
# A language model reads this. Say what the columns mean, and what you know about the noise.
description = {description}

inputs = ["{level}", "v", "z"]
outputs = {outputs}
scored = "x"

operations = [
    "add", "subtract", "multiply", "divide", "scale", "constant", "matmul", "index", "abs",
    "minimum", "maximum", "tanh",
]

[shapes]
{shapes}

# These variables come back at the next step. {level} starts at each trajectory's first observation.
[state]
{level} = "z"
v = 0

[seeds]
alpha-beta = "alpha_beta.py"

# Their constants were fitted on the training split.
[baselines]
{baselines}

[csv]
file = "{file}"
columns = {{ z = {observed} }}
{options}
"""


def copy_task(folder: Path, like: str = TEMPLATE) -> None:
    """Make `folder` a self-contained copy of the task `like`, named after the folder."""
    with _new_folder(folder) as draft:
        load_task(like).copy_to(draft)
        text = read_text(draft / MANIFEST, limit=MAX_BYTES)
        named = re.sub(
            r"""(?m)^\s*["']?name["']?\s*=\s*("[\w.-]+"|'[\w.-]+')""",
            f"name = {_toml(folder.name)}",
            text,
            count=1,
        )
        (draft / MANIFEST).write_text(named, encoding="utf-8")


def task_from_csv(folder: Path, spec: CsvSpec, metric: Metric = "squared") -> list[str]:
    """Make a filtering task in `folder`. `spec` names the log, and its observed columns as `z`."""
    path, observed = Path(spec.file), spec.columns["z"]
    if spec.truth is None:
        raise InputError("--from-csv needs --truth with column names, as in --truth a,b.")
    if max(len(observed), len(spec.truth)) > MAX_COLUMNS:
        raise InputError(f"A new task can have at most {MAX_COLUMNS} observed and truth columns.")
    with _new_folder(folder) as draft:
        log = read_log(path, spec)
        if not path.is_file():
            raise InputError(f"{path} is not a regular file, and the task needs a copy of it.")
        if spec.group is None:
            window = min(max(len(log) // _PIECES, _SHORTEST_WINDOW), _LONGEST_WINDOW)
            spec = spec.model_copy(update={"window": window})
        shapes = {name: (len(columns),) for name, columns in spec.columns.items()}
        filters = fit_filters(split_log(log, spec, shapes)["train"])
        shutil.copyfile(path, draft / DATA_FILE)
        for name, source in filters.sources.items():
            (draft / _file_name(name)).write_text(source, encoding="utf-8")
        (draft / MANIFEST).write_text(_manifest(folder.name, spec, filters), encoding="utf-8")
    return []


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


def _manifest(name: str, spec: CsvSpec, filters: StarterFilters) -> str:
    observed, level = spec.columns["z"], "x" if filters.direct else "s"
    widths = dict.fromkeys([level, "v", "z"], len(observed)) | {"x": len(spec.truth)}
    description = (
        f"Estimate ({', '.join(spec.truth)}) from a log of noisy observations. "
        f"z is the new observation of ({', '.join(observed)}). x is the estimate, which is scored "
        f"by squared error. {level} and v come back at the next step: {level} starts at the first "
        "observation, and v, which is free for a trend, at zero."
    )
    options = spec.model_dump(exclude={"file", "columns"}, exclude_none=True)
    return _FILTERING_TASK.format(
        version=VERSION,
        name=_toml(name),
        description=_toml(description),
        level=level,
        outputs=_toml(["x", "v"] if filters.direct else ["s", "v", "x"]),
        shapes="\n".join(f"{variable} = [{width}]" for variable, width in widths.items()),
        baselines="\n".join(f'{n} = {{ file = "{_file_name(n)}" }}' for n in filters.sources),
        file=DATA_FILE,
        observed=_toml(observed),
        options="\n".join(f"{key} = {_toml(value)}" for key, value in options.items()),
    )


def _file_name(baseline: str) -> str:
    return f"{baseline.replace('-', '_')}.py"


def _toml(value: object) -> str:
    """JSON's strings, numbers and lists are TOML's too, but for one control character."""
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")

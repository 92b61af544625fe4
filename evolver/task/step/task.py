"""A task folder, loaded and checked."""

import hashlib
import logging
import shutil
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

import numpy as np

from evolver.core.dataset import Dataset
from evolver.core.problem import Problem
from evolver.core.system import MOVE
from evolver.data.log import Log
from evolver.data.review import LogReview, review_log
from evolver.data.splits import SPLITS
from evolver.errors import InputError
from evolver.task.folder import TaskFolder, find_folder
from evolver.task.program.layouts import holds_program_task
from evolver.task.step import building
from evolver.task.step.generated import GeneratedData
from evolver.task.step.recorded import CsvData, NewLog

Files = Path | list[Path]  # Several are the logs of one recording.
Split = Literal["train", "validation", "test", "fresh"]


@dataclass(frozen=True)
class Baseline:
    """A program to compare with. Its `problem` differs where it has a signature of its own."""

    source: str
    problem: Problem


def load_task(name_or_folder: str | Path) -> "Task":
    """The task in this folder, or the built-in task of this name. It must have steps and data."""
    folder = find_folder(name_or_folder)
    if holds_program_task(folder):
        raise InputError(
            f"{name_or_folder} is a program task, and this needs a task with steps and data. "
            "A program task's winner, best.py, is a whole program that runs as it is."
        )
    return step_task(folder)


def step_task(path: Path) -> "Task":
    folder = TaskFolder(path)
    return SystemTask(folder) if folder.system else Task(folder)


class Task:
    def __init__(self, folder: TaskFolder) -> None:
        spec = folder.spec
        self._folder = folder
        self.name = spec.name
        self.folder = folder.path
        self.blind = spec.blind
        self.description = spec.description.strip()
        self.forbidden_terms = tuple(spec.forbidden_terms)
        self.limits = spec.limits.model_dump(exclude_none=True)
        self.target_size = spec.target_size
        self.csv = spec.csv
        self.is_generated = spec.generator is not None
        self.problem = building.build_problem(folder)
        self.paper_operations = building.operations(
            folder, "paper_operations", spec.paper_operations or spec.operations
        )
        self.seeds = {key: folder.code(["seeds", key], f).source for key, f in spec.seeds.items()}
        self.baselines = {name: self._baseline(name) for name in spec.baselines}
        self.reference = (
            building.program_source(folder, ["reference"], spec.reference)
            if spec.reference
            else None
        )
        self._constants = {
            name: building.literal_array(
                folder, ["constants", name], value, self.problem.shapes[name]
            )
            for name, value in spec.constants.items()
        }
        self._data: GeneratedData | CsvData
        if spec.generator:
            self._data = GeneratedData(folder, spec.generator, self.problem)
        elif spec.csv:
            self._data = CsvData(folder, spec.csv, self.problem)
        self._datasets: dict[tuple[Split, bool], Dataset] = {}

    @property
    def is_log(self) -> bool:
        """Whether it filters a recording, whose few tracks have correlated errors."""
        return bool(self.csv and self.problem.state)

    def dataset(self, split: Split, *, paper: bool = False, data: Files | None = None) -> Dataset:
        """One split, or else the whole of the file `data`.

        "fresh" is data that no split uses; where the data is a file, validation stands in for it.
        `paper` asks for the training set of the paper's preset, if the task has one.
        """
        if data is not None:
            return self._completed(self._read(data if isinstance(data, list) else [data]))
        key = (split, paper and split == "train")
        if key not in self._datasets:
            self._datasets[key] = self._completed(self._data.split(split, paper=paper))
        return self._datasets[key]

    def secret_dataset(self, split: Split, *, paper: bool = False) -> Dataset:
        """Data like the split's, from new secret seeds at each call. It needs `is_generated`."""
        assert isinstance(self._data, GeneratedData)
        return self._completed(self._data.secret(split, paper=paper))

    def read_new_log(self, *paths: Path, **stated: object) -> NewLog:
        """The log in `paths`, which needs no truth, ready for a program to run over."""
        if not isinstance(self._data, CsvData):
            raise InputError(f"The task {self.name!r} has no [csv] table, so it cannot read a log.")
        new = self._data.read_new(paths, stated)
        return replace(new, dataset=self._completed(new.dataset))

    @property
    def log(self) -> Log | None:
        """The rows of the task's own CSV file, if it has one."""
        return self._data.log if isinstance(self._data, CsvData) else None

    def review_log(self) -> LogReview | None:
        """The misses, unscored rows and wild values of the task's own log, if it has one."""
        if self.csv is None or self.log is None:
            return None
        return review_log(self.log, self.csv, stateful=bool(self.problem.state))

    def unmended_faults(self) -> list[str]:
        return self._data.unmended() if isinstance(self._data, CsvData) else []

    def warnings(self) -> list[str]:
        """What a run should say of the task's own log."""
        notes = self.log.notes if self.log else ()
        return [*self.unmended_faults(), *(note.text for note in notes if note.warns)]

    def files(self) -> list[Path]:
        """Every file that the task depends on, those of the tasks that it extends included."""
        return list(self._folder.used.values())

    def fingerprints(self) -> dict[str, str]:
        """The SHA-256 of each file, by its place in a copy. A copy has the same fingerprints."""
        return {name: fingerprint(path) or "" for name, path in sorted(self._folder.used.items())}

    def copy_to(self, folder: Path) -> None:
        """Write a copy that needs nothing outside `folder`: extended tasks become subfolders."""
        for name, path in self._folder.used.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(path, folder / name)

    def _read(self, paths: list[Path]) -> Dataset:
        if len(paths) > 1:
            if isinstance(self._data, CsvData) and self._data.merges(paths):
                return self._data.read(*paths)
            logging.getLogger(__name__).warning(
                "Warning: these are not the logs of separate sensors, so only the last counts."
            )
        return self._data.read(paths[-1])

    def _baseline(self, name: str) -> Baseline:
        spec, keys, problem = self._folder.spec.baselines[name], ["baselines", name], self.problem
        if spec.inputs or spec.outputs:
            whole_step = replace(problem, before=None, after=None)
            inputs, outputs = spec.inputs or problem.inputs, spec.outputs or problem.outputs
            problem = building.with_signature(self._folder, keys, whole_step, inputs, outputs)
        return Baseline(building.program_source(self._folder, [*keys, "file"], spec.file), problem)

    def _completed(self, dataset: Dataset) -> Dataset:
        """Add the task's constants and start values, and see that nothing is missing."""
        constants = dict(dataset.constants)
        for name, value in self._constants.items():
            if name in constants or name in dataset.steps:
                raise self._folder.error(["constants", name], f"the data gives {name!r} too.")
            constants[name] = np.repeat(value[np.newaxis], len(dataset), axis=0)
        for name, field in building.first_value_starts(self._folder).items():
            if field not in dataset.steps:
                message = f"{name!r} starts from {field!r}, which the data lacks at each step."
                raise self._folder.error(["state", name], message)
            constants[name] = dataset.steps[field][dataset.starts]
        if self.problem.has_truth:
            for problem in (self.problem, *(one.problem for one in self.baselines.values())):
                for name in building.data_fields(problem):
                    if name not in constants and name not in dataset.steps:
                        message = f"{name!r} is read, but no data, [state] or [constants] gives it."
                        raise self._folder.error(["shapes", name], message)
        return replace(dataset, constants=constants)


class SystemTask(Task):
    """A log with a system file, whose programs are that system's filters."""

    def __init__(self, folder: TaskFolder) -> None:
        super().__init__(folder)
        assert folder.system
        self.file, self.system = folder.system, folder.system.system

    def unmended_faults(self) -> list[str]:
        return super().unmended_faults() + self.pacing_faults(self.log)

    def pacing_faults(self, log: Log | None) -> list[str]:
        if self.system.is_timed or not (log and log.sources):
            return []
        cause = "move takes no dt, so it would step once for each row of every log that is merged"
        return [str(self.file.error(self.file.functions[MOVE].lineno, f"{cause}. Give it dt"))]

    @property
    def is_split_in_time(self) -> bool:
        assert self.csv and self.log
        return not self.csv.group and int(self.log.groups.max()) + 1 < len(SPLITS)


def fingerprint(path: Path) -> str | None:
    """The file's SHA-256, or None if it cannot be read."""
    with suppress(OSError), path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
    return None

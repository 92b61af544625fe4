"""The folders of an evaluation, and which side may open what."""

import os
import shutil
import sys
import sysconfig
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

from evolver.confined.programs import stand_in
from evolver.confined.programs.hosting import FILE
from evolver.confined.programs.journal import START_METHODS
from evolver.confined.programs.plan import Plan
from sandbox.worker import landlock
from sandbox.worker.landlock import EVERYTHING, EXECUTE, READ, WRITE_FILE, Ruleset

_PEERS = "evolver.confined.programs.peers"
# The modules of other tools that evaluators import.
_SUPPORT = {
    "openevolve/__init__.py": "",
    "openevolve/evaluation_result.py": f"from {_PEERS} import EvaluationResult\n",
    "shinka/__init__.py": "",
    "shinka/core/__init__.py": f"from {_PEERS} import run_shinka_eval\n",
    "shinka/core/wrap_eval.py": f"from {_PEERS} import *\n",
}
_FOR_BOTH = ("/dev/urandom", "/etc/ld.so.cache", "/proc/cpuinfo", "/sys/devices/system/cpu")
_SYSTEM = ("/bin", "/etc", "/lib", "/lib64", "/proc", "/sbin", "/sys", "/usr")
_OWN_FILES = READ | WRITE_FILE | landlock.MAKE_FILE | landlock.REMOVE_FILE | landlock.TRUNCATE


class Workspace:
    def __init__(self, root: Path) -> None:
        self.root = root
        self.library = root / "library"  # links to the packages that both sides may import
        self.support = root / "support"  # what only the evaluator imports
        self.task = root / "task"  # the evaluator's files
        self.scratch = root / "scratch"  # the evaluator's temporary files
        self.given = root / "given"  # the program's source, and the task's shared files
        self.home = root / "home"  # the program's working folder
        self.journal = root / "journal"
        self.evaluator_folders = (self.task, self.scratch, self.journal)
        self.stand_in = self.scratch / "program" / FILE
        self.log = self.scratch / "evaluator.log"
        self._task_state: list[object] | None = None

    def create(self, plan: Plan) -> None:
        for folder in (self.library, self.support, self.given, self.home, *self.evaluator_folders):
            folder.mkdir()
        _link(self.library, plan.packages)
        _link(self.support, ("evolver", "sandbox", *plan.evaluator_packages))
        _write(self.support, {name: text.encode() for name, text in _SUPPORT.items()})
        _write(self.given, {name: plan.files[name] for name in plan.shared})

    def prepare(self, plan: Plan, source: str) -> None:
        """Lay out one evaluation. An evaluator that wrote among its files gets them back."""
        if self._task_state != self._state_of_task():
            _empty(self.task)
            _write(self.task, plan.files)
            self._task_state = self._state_of_task()
        (self.given / FILE).write_bytes(source.encode())
        for entry in self.given.iterdir():
            (self.home / entry.name).symlink_to(entry)
        paths = [str(self.support), str(self.library)]
        self.stand_in.parent.mkdir()
        (self.journal / START_METHODS).write_text(" ".join(plan.methods), encoding="utf-8")
        self.stand_in.write_text(stand_in.source(paths, self.journal, shared_modules(plan)))

    def clear(self) -> None:
        """Leave nothing of one program for the next. The folders stay, since rules name them."""
        for folder in (self.scratch, self.home, self.journal):
            _empty(folder)
        (self.given / FILE).unlink(missing_ok=True)

    def program_rules(self) -> Ruleset:
        rules = self._common_rules(READ)
        rules.allow([self.given], READ)
        rules.allow([self.home], _OWN_FILES)
        return rules

    def evaluator_rules(self) -> Ruleset:
        rules = self._common_rules(READ | EXECUTE)
        interpreter = Path(sys.executable)
        environment = interpreter.parent.parent / "pyvenv.cfg"
        rules.allow([*_SYSTEM, interpreter, environment, *_loaded_libraries()], READ | EXECUTE)
        rules.allow([self.support, *self.support.iterdir()], READ | EXECUTE)
        rules.allow(self.evaluator_folders, EVERYTHING)
        rules.allow(["/dev/shm"], EVERYTHING & ~landlock.RESOLVE_UNIX)  # Others have sockets there.
        return rules

    def _common_rules(self, rights: int) -> Ruleset:
        """Never a folder that holds packages: evolver's own has the built-in evaluators."""
        rules = Ruleset()
        standard = Path(sysconfig.get_path("stdlib"))
        rules.allow([standard], landlock.READ_DIR)
        rules.allow((one for one in standard.iterdir() if "-packages" not in one.name), rights)
        rules.allow([self.library, *self.library.iterdir(), *_FOR_BOTH], rights)
        for folder in {library.parent for library in _loaded_libraries()}:
            rules.allow(folder.glob("*.so*"), rights)
        rules.allow([os.devnull], READ | WRITE_FILE | landlock.TRUNCATE)
        return rules

    def _state_of_task(self) -> list[object]:
        return [(path, path.lstat().st_ctime_ns) for path in sorted(self.task.rglob("*"))]


def shared_modules(plan: Plan) -> list[str]:
    modules = (PurePosixPath(name) for name in plan.shared if name.endswith(".py"))
    return [".".join(one.with_suffix("").parts).removesuffix(".__init__") for one in modules]


def _loaded_libraries() -> Iterator[Path]:
    """The system's shared libraries. Modules that are imported later need their neighbours."""
    lines = Path("/proc/self/maps").read_text().splitlines()
    for name in {line.split(maxsplit=5)[-1] for line in lines}:
        if name.startswith("/") and ".so" in name and ".cpython-" not in name:
            yield Path(name)


def _link(folder: Path, names: tuple[str, ...]) -> None:
    for name in names:
        places = (Path(place, entry) for place in sys.path for entry in (name, f"{name}.py"))
        if found := next((place for place in places if place.exists()), None):
            with suppress(FileExistsError):
                (folder / found.name).symlink_to(found)


def _write(folder: Path, files: dict[str, bytes]) -> None:
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)


def _empty(folder: Path) -> None:
    for entry in folder.iterdir():
        if entry.is_dir() and not entry.is_symlink():
            shutil.rmtree(entry)
        else:
            entry.unlink()

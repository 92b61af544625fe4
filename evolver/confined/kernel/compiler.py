"""Compiles the kernel in one worker, and hands the result to the others through the host."""

import gc
import hashlib
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import llvmlite.binding
import numba
import numpy as np

from evolver.confined.kernel.evolve.annealing import Elites, Policy, walk
from evolver.confined.kernel.evolve.generation import Kept, breed
from evolver.confined.kernel.racing import compiled_referee, race
from evolver.confined.kernel.racing.screening import CACHE_ENTRY, Arena
from evolver.confined.kernel.vm import genome, jit, penalties
from evolver.confined.kernel.vm.coverage import check_branches
from evolver.confined.kernel.vm.layout import CODES, MACHINE, ROW, SEGMENT


def _folders() -> dict[str, Path]:
    """Where numba keeps the machine code of each package that has an entry point."""
    return {
        function.__module__.split(".")[-2]: Path(function.stats.cache_path)
        for function in (*jit.SHARED, *_entry_points())
    }


def install(files: Mapping[str, bytes]) -> None:
    """Load the kernel from compiled files. numba compiles whatever they do not cover."""
    folders = _folders()
    for name, content in files.items():
        folder = folders[Path(name).parent.name]
        folder.mkdir(parents=True, exist_ok=True)
        (folder / Path(name).name).write_bytes(content)
    jit.link()
    for function, example in _entry_points().items():
        function.compile(tuple(map(numba.typeof, example)))


def _entry_points() -> dict[Any, tuple[Any, ...]]:
    """Each entry point, with an example of its arguments."""
    machine, one, many = np.zeros(1, MACHINE)[0], np.zeros(1, ROW), np.zeros((1, 1), ROW)
    losses, counts, table = np.zeros(1), np.zeros(1, np.int64), np.zeros((1, 1), np.float32)
    segments = np.zeros(1, SEGMENT)
    cache = np.zeros(1, CACHE_ENTRY)
    arena = Arena(many, many, segments, losses, losses, losses, cache, counts)
    return {
        genome.is_sound: (machine, one),
        genome.settle: (machine, one),
        race.score: (machine, one, segments, losses, losses, 0),
        compiled_referee.answer: (machine, table, table),
        walk: (machine, one, arena, Elites(many, losses), Policy(0)),
        breed: (machine, many, arena, Kept(many, losses, counts), 0, True),
    }


class Compiler:
    """A sandbox service."""

    def __init__(self, setup: dict[str, Any], launcher: object) -> None:
        pass

    def identify(self, message: dict[str, Any]) -> dict[str, Any]:
        """A name for all that the machine code depends on."""
        # numba notices a change to a function's own file, but not to those of its callees.
        kernel = Path(__file__).parent
        files = [
            one
            for one in sorted(kernel.rglob("*.py"))
            if one.is_relative_to(kernel / "vm") or "vm.jit" in one.read_text()
        ]
        processor = llvmlite.binding.get_host_cpu_name(), llvmlite.binding.get_host_cpu_features()
        facts = sys.version, numba.__version__, np.__version__, processor[0], processor[1].flatten()
        digest = hashlib.sha256(repr((facts, CODES, penalties.source())).encode())
        for file in files:
            digest.update(file.read_bytes())
        return {"key": digest.hexdigest()[:24]}

    def compile(self, message: dict[str, Any]) -> dict[str, Any]:
        check_branches()
        # numba makes millions of small objects, and the collector would take a tenth of the time.
        usual = gc.get_threshold()
        gc.set_threshold(100_000)
        try:
            install({})
        finally:
            gc.set_threshold(*usual)
        files = ((name, file) for name, folder in _folders().items() for file in folder.iterdir())
        return {"files": {f"{name}/{file.name}": file.read_bytes() for name, file in files}}

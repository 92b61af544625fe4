"""Compiles the kernel in one worker, and hands the result to the others through the host."""

import hashlib
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import llvmlite.binding
import numba
import numpy as np

from evolver.graph import operations
from evolver.scoring.kernel import breeding, genome, questions, race
from evolver.scoring.kernel.contest import CACHE_ENTRY
from evolver.scoring.kernel.layout import LEG, MACHINE, ROW


def _folder() -> Path:
    return Path(race.score.stats.cache_path)  # type: ignore[attr-defined]


def install(files: Mapping[str, bytes]) -> None:
    """Load the kernel from compiled files. numba compiles whatever they do not cover."""
    _folder().mkdir(parents=True, exist_ok=True)
    for name, content in files.items():
        (_folder() / Path(name).name).write_bytes(content)
    for function, signature in _signatures().items():
        function.compile(signature)


def _signatures() -> dict[Any, tuple[Any, ...]]:
    def array(dtype: Any, rank: int = 1) -> Any:
        return numba.typeof(np.empty((1,) * rank, dtype))

    machine, one, many, legs = numba.from_dtype(MACHINE), array(ROW), array(ROW, 2), array(LEG)
    losses, counts, table = array(np.float64), array(np.int64), array(np.float32, 2)
    whole, real, flag = numba.int64, numba.float64, numba.boolean
    arena = many, legs, array(np.float64, 2), array(CACHE_ENTRY), counts
    return {
        genome.is_sound: (machine, one),
        genome.settle: (machine, one),
        race.score: (machine, one, legs, losses, losses, whole),
        questions.answer: (machine, table, table),
        breeding.walk: (machine, one, *arena, many, losses, whole, real, real, real, flag),
        breeding.brood: (machine, many, *arena, many, losses, counts, whole, flag),
    }


class Compiler:
    """A sandbox service."""

    def __init__(self, setup: dict[str, Any], launcher: object) -> None:
        pass

    def identify(self, message: dict[str, Any]) -> dict[str, Any]:
        """A name for all that the machine code depends on."""
        # numba notices a change to a function's own file, but not to those of its callees.
        files = [*sorted(Path(__file__).parent.glob("*.py")), Path(operations.__file__)]
        processor = llvmlite.binding.get_host_cpu_name(), llvmlite.binding.get_host_cpu_features()
        facts = sys.version, numba.__version__, np.__version__, processor[0], processor[1].flatten()
        digest = hashlib.sha256(repr(facts).encode())
        for file in files:
            digest.update(file.read_bytes())
        return {"key": digest.hexdigest()[:24]}

    def compile(self, message: dict[str, Any]) -> dict[str, Any]:
        install({})
        return {"files": {file.name: file.read_bytes() for file in _folder().iterdir()}}

"""Whether a system's filters can pass the gate, which is known before anything is tuned."""

import ast

import numpy as np

from evolver.core.problem import Array
from evolver.core.system import (
    CALIBRATION,
    CORRELATION,
    ITERATED,
    MOVE,
    SIGMA,
    START,
    Design,
    System,
)
from evolver.system.printing import filter_source, is_for_scripts
from evolver.system.reading import SIMPLIFY, SystemFile, spliced
from sandbox.gate import Rejection, admit
from sandbox.gate.parsing import FILENAME, MAX_BYTES, MAX_NODES, counted

ROOM = 0.8  # of the gate's limits. The rest is for changes, and for the digits of fitted numbers.


def untuned(system: System) -> Design:
    """The file's guesses, with every noise at 1."""
    shapes = dict.fromkeys((START, MOVE), system.shapes["x"])
    shapes |= {one.name: system.shapes[one.name] for one in system.sensors}
    noises = {SIGMA + name: np.ones(shape) for name, shape in shapes.items()}
    estimated = sum(int(np.prod(system.shape_of(name))) for name in system.estimating)
    return Design(system.guesses | noises | {CALIBRATION: np.ones(estimated)})


def guarded(system: System) -> Design:
    """The same with every guard that tuning may add."""
    iterated = {ITERATED + one.name: np.array(1.0) for one in system.sensors}
    return Design(untuned(system).constants | system.ranges | iterated)


def every_constant(system: System) -> dict[str, Array]:
    """All that a design may have, in their shapes."""
    constants = guarded(system).constants
    noises = {
        name.removeprefix(SIGMA): one for name, one in constants.items() if name.startswith(SIGMA)
    }
    return constants | {CORRELATION + name: np.eye(one.size) for name, one in noises.items()}


def check_admission(file: SystemFile) -> None:
    """Raises InputError."""
    _check_language(file)
    _check_size(file)


def _check_language(file: SystemFile) -> None:
    """The user's text goes through the gate on its own lines, with a stand-in for the step."""
    dropped = [one for one in file.module.body if is_for_scripts(one)]
    blanks = [(one, "\n" * ((one.end_lineno or 0) - one.lineno)) for one in dropped]
    inputs = file.system.shapes
    step = f"def ekf_step({', '.join(inputs)}): return [{', '.join(file.system.equations)}]"
    try:
        admit(f"{spliced(file.source, blanks)}\n\n{step}\n", inputs=len(inputs), outputs=1)
    except Rejection as rejection:
        advice = "The filter holds this file, and runs in the sandbox"
        raise file.error(rejection.line, f"{rejection.reason}. {advice}") from None


def _check_size(file: SystemFile) -> None:
    source = filter_source(file, guarded(file.system))
    module = ast.parse(source, FILENAME)
    for size, limit, unit in (
        (counted(module), int(ROOM * MAX_NODES), "syntax nodes"),
        (len(source.encode()), int(ROOM * MAX_BYTES), "bytes"),
    ):
        if size > limit:
            sizes = {one.name: counted(one) for one in module.body if type(one) is ast.FunctionDef}
            name = max(file.system.equations, key=lambda one: sizes.get(f"slopes_of_{one}", 0))
            raise file.error(
                file.functions[name].lineno,
                f"the system is too large: with the Jacobian of {name}, its filter has {size:,} "
                f"{unit}, and the limit is {limit:,}. {SIMPLIFY}",
            )

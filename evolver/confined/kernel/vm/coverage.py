"""Sees that each step and each operation has its own branch, before the kernel is compiled.

Compiled code could not report a missing one: a `shared` function passes no exception on.
"""

from collections.abc import Callable, Iterator
from functools import partial
from types import FunctionType
from typing import Any

import numpy as np

from evolver.confined.kernel.vm import lowering
from evolver.confined.kernel.vm.layout import ELEMENTWISE, MACHINE, ROW, Step
from evolver.confined.kernel.vm.native.recipes import recipe
from evolver.core.operations import PRIMITIVES


def check_branches() -> None:
    """Raises NotImplementedError, with the name of all that lacks one."""
    missing = []
    for name, trial in _trials():
        try:
            trial()
        except NotImplementedError:
            missing.append(name)
    if missing:
        raise NotImplementedError(f"The kernel has no branch for {', '.join(missing)}.")


def _trials() -> Iterator[tuple[str, Callable[[], object]]]:
    for step in Step:
        yield f"the step {step.name} in vm/steps.py", partial(recipe, step, 3, 3, 3)
    lower = _plain_lowering()
    machine = np.zeros(1, MACHINE).view(np.recarray)[0]
    machine.height[:] = machine.width[:] = 1
    for code, (name, operation) in enumerate(PRIMITIVES.items()):
        machine.arity[code], machine.step[code] = operation.arity, ELEMENTWISE.get(name, -1)
        genome = np.zeros(2, ROW).view(np.recarray)
        genome.op[1] = code
        yield f"the operation {name} in vm/lowering.py", partial(lower, machine, genome, 1, 0)


def _plain_lowering() -> Any:
    """`lower` as plain Python, which writes no instructions."""
    names = dict(vars(lowering))
    for name, value in vars(lowering).items():
        if function := getattr(value, "py_func", None):
            is_own = function.__module__ == lowering.__name__
            names[name] = FunctionType(function.__code__, names) if is_own else lambda *_: 1
    return names["lower"]

"""The sizes for which the interpreter has code of its own, and what each step costs.

A loop of two or four turns costs more than its arithmetic, so the common sizes are unrolled.
"""

import numpy as np

from evolver.confined.kernel.vm.layout import ERROR_STEPS, LARGE, LAST_ELEMENTWISE, Step
from evolver.confined.kernel.vm.native.recipes import recipe

ANY = 0  # in place of a size: the instruction has it

_COMMON = (Step.ADD, Step.SUBTRACT, Step.MULTIPLY, Step.KEEP, ERROR_STEPS["squared"])
_ELEMENTWISE = [step for step in Step if step <= LAST_ELEMENTWISE]

# Step, n, m and k. Where several fit an instruction, the last one is used.
FORMS: list[tuple[Step, int, int, int]] = [
    *((step, ANY, ANY, ANY) for step in Step if step not in _ELEMENTWISE),
    *((step, n, 1, 1) for step in _ELEMENTWISE for n in (ANY, 1)),
    *((step, n, 1, 1) for step in _COMMON for n in (2, 3, 4)),
    *((Step.GATHER, n, m, 1) for n, m in ((ANY, 1), (1, 1), (2, 1), (3, 1), (2, 2))),
    *((Step.MATMUL, ANY, ANY, k) for k in (1, 2, 3, 4)),
    *((Step.MATMUL, n, m, k) for n in (1, 2) for m in (1, 2) for k in (1, 2)),
    *((Step.MATMUL, n, m, n) for n in (3, 4) for m in (1, n)),
    *((Step.INVERT, n, n, n) for n in (1, 2)),
    *((step, 3, 1, 1) for step in (Step.NORM, Step.UNIT)),
]

FORM_TABLE = np.zeros((len(Step), *[LARGE + 1] * 3), np.uint8)
for _form, (_step, *_sizes) in enumerate(FORMS):
    FORM_TABLE[_step, *(slice(None) if size == ANY else size for size in _sizes)] = _form

# About how many vector operations a step takes for each of its n x m x k. A division counts as 4.
_EFFORT = {
    Step.DIVIDE: 4,
    Step.MINIMUM: 3,
    Step.MAXIMUM: 3,
    Step.LESS: 2,
    Step.SELECT: 2,
    Step.SQRT: 6,
    Step.TANH: 36,
    Step.SIN: 26,
    Step.COS: 26,
    Step.EXP: 24,
    Step.LOG: 28,
    Step.POWER: 68,
    Step.ARCSIN: 48,
    Step.ARCTAN: 36,
    Step.ARCTAN2: 58,
    Step.FLOOR: 4,
    Step.MOD: 14,
    Step.KEEP: 2,
    Step.FILL: 2,
    **{step: len(recipe(step, 1, 1, 1) or ()) for step in ERROR_STEPS.values()},
    Step.WEIGH: 4,
    Step.INVERT: 4,
    Step.CROSS: 3,
    Step.NORM: 3,
    Step.UNIT: 6,
    Step.ROTATE: 34,
}
EFFORT = [_EFFORT.get(step, 1) for step in Step]

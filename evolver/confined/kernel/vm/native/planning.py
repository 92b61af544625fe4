"""Spells a step's instructions out as vector operations, and finds when each value is needed."""

import numba

from evolver.confined.kernel.vm.jit import inlined, inlined_as
from evolver.confined.kernel.vm.layout import EACH_STEP, LAST_ELEMENTWISE, Record, Step
from evolver.confined.kernel.vm.layout import REGISTER_BYTES as R
from evolver.confined.kernel.vm.native.tables import (
    AFTER_THE_STEP,
    ERROR,
    IN_MEMORY,
    MAX_OPERATIONS,
    MAX_VALUES,
    NEVER,
    NOTHING,
    OWN,
    OWN_VALUES,
    TEMPORARIES,
    ZERO,
    Operation,
)

DROPPED = len(Operation)  # in place of an operation whose result nothing reads


@inlined_as(*[numba.int64] * 4)
def _add(translator: Record, operation: int, to: int, a: int, c: int) -> None:
    """An operation that no recipe has. An overlong plan overwrites its last, and is refused."""
    planned = translator.plan[min(translator.plan_length, MAX_OPERATIONS - 1)]
    translator.plan_length += 1
    planned.operation = operation
    planned.value[0], planned.value[1], planned.value[2], planned.value[3] = to, a, NOTHING, c


@inlined
def _gather(translator: Record, code: Record, state_end: int) -> None:
    for i in range(code.n):
        for j in range(code.m):
            to = OWN_VALUES + code.to // R + i * code.m + j
            source = translator.values[OWN_VALUES + (code.a + i * code.b + j * code.c) // R].same_as
            if source < state_end:  # It may be overwritten before its other name is read.
                _add(translator, Operation.COPY.value, to, NOTHING, source)
            else:
                translator.values[to].same_as = source


@inlined
def _follow_recipe(translator: Record, code: Record) -> bool:
    """False where there is none, or no room."""
    one, is_elementwise = numba.uint8(1), code.step <= LAST_ELEMENTWISE
    recipe = translator.recipe[code.step, one if is_elementwise else code.n, code.m, code.k]
    first, end, times = recipe[0], recipe[1], code.n if is_elementwise else one
    length = translator.plan_length
    if first == end or length + times * (end - first) > MAX_OPERATIONS:
        return False
    origins = translator.origins
    origins[1], origins[2] = OWN_VALUES + code.to // R, OWN_VALUES + code.a // R
    origins[3], origins[4] = OWN_VALUES + code.b // R, OWN_VALUES + code.c // R
    for element in range(times):
        for index in range(first, end):
            line = translator.recipe_operations[numba.uint16(index)]
            planned = translator.plan[numba.uint16(length)]
            planned.operation = line.operation
            for slot in range(4):
                origin = line.origin[slot]
                value = origins[origin] + line.offset[slot] + (element if origin != OWN else 0)
                planned.value[slot] = translator.values[numba.uint16(value)].same_as
            length += 1
    translator.plan_length = length
    return True


@inlined
def _find_uses(translator: Record, state_end: int, errors: int) -> None:
    """Go backwards. What a step hands to the next gets a register for good, while there are any."""
    values, translator.pinned = translator.values, 0
    for back in range(translator.plan_length):
        index = numba.uint16(translator.plan_length - 1 - back)
        planned = translator.plan[index]
        to = planned.value[0]
        result = values[to]
        if OWN_VALUES <= to < state_end or to == errors:
            result.next_use = AFTER_THE_STEP
            if translator.pinned < translator.most_pinned:
                result.register, result.is_pinned = translator.pinned, True
                translator.holds[translator.pinned] = to
                translator.pinned += 1
        elif result.next_use == NEVER and planned.operation != Operation.STORE.value:
            planned.operation = DROPPED
            continue
        planned.next_use[0], result.next_use = result.next_use, NEVER
        for slot in range(1, 4):
            planned.next_use[slot] = values[planned.value[slot]].next_use
        for slot in range(1, 4):
            values[planned.value[slot]].next_use = index


@inlined
def plan(translator: Record, machine: Record) -> bool:
    """Fill the plan for the machine's program. False where it cannot be translated."""
    if OWN_VALUES + machine.free > MAX_VALUES:
        return False
    # Temporary values need no reset: each was last seen where it died.
    for index in range(TEMPORARIES, OWN_VALUES + machine.free):
        value = translator.values[numba.uint16(index)]
        value.same_as, value.next_use, value.register = index, NEVER, IN_MEMORY
        value.is_pinned = value.is_unsaved = False
    translator.plan_length, state_end = 0, OWN_VALUES + machine.start_count
    _add(translator, Operation.COPY.value, ERROR, NOTHING, ZERO)
    for index in range(machine.code_length[EACH_STEP]):
        code = machine.code[EACH_STEP, index]
        if code.step == Step.GATHER.value:
            _gather(translator, code, state_end)
        elif not _follow_recipe(translator, code):
            return False
    for index in range(machine.estimate_length):
        estimate = translator.values[OWN_VALUES + machine.estimate + index].same_as
        _add(translator, Operation.STORE.value, NOTHING, estimate, NOTHING)
    if translator.plan_length > MAX_OPERATIONS:
        return False
    _find_uses(translator, state_end, OWN_VALUES + machine.errors)
    return True

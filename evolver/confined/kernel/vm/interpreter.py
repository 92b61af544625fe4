"""Runs assembled instructions on one block of trajectories."""

from collections.abc import Sequence
from typing import Any

import numba

from evolver.confined.kernel.vm.forms import FORMS
from evolver.confined.kernel.vm.jit import compiled, generated, inlined
from evolver.confined.kernel.vm.lanes import LANES_TYPE, Lanes, load, splat, store
from evolver.confined.kernel.vm.layout import (
    BANK_REGISTERS,
    BANKS,
    INSTRUCTION,
    LAST_ELEMENTWISE,
    Record,
    Step,
)
from evolver.confined.kernel.vm.layout import REGISTER_BYTES as R
from evolver.confined.kernel.vm.steps import on_arrays, on_element

Form = tuple[int, int, int, int]

_FORM_TYPE = numba.types.UniTuple(numba.int64, 4)


@inlined
def _elementwise(form: Form, code: Record, base: int, error: Lanes) -> Lanes:
    to, a, b, c = base + code.to, base + code.a, base + code.b, base + code.c
    for i in range(form[1] or code.n):
        error = on_element(form[0], (to + i * R, a + i * R, b + i * R, c + i * R), error)
    return error


@inlined
def _whole(form: Form, code: Record, base: int, error: Lanes) -> Lanes:
    step, n, m, k = form
    origin = 0 if step == Step.GATHER else base
    places = base + code.to, base + code.a, origin + code.b, origin + code.c
    return on_arrays(step, places, (n or code.n, m or code.m, k or code.k), error)


@inlined
def _in_banks(form: Form, code: Record, base: int, error_at: int) -> int:
    """Each bank's error is at `error_at` in it. They are weighed into one sum, in order."""
    step = form[0]
    to, a, b, c = base + code.to, base + code.a, base + code.b, base + code.c
    for bank in range(BANKS):
        at = bank * BANK_REGISTERS * R
        places = to + (0 if step == Step.WEIGH else at), a + at, b + at, c + at
        error = on_element(step, places, load(error_at + at))
        if Step.KEEP.value <= step < Step.WEIGH.value:
            store(error_at + at, error)
    return error_at


def _switch(cases: Sequence[tuple[Any, Form]], carried: Any) -> Any:
    """A function `(number, code, base, carried)` that calls that case's function with its form.

    It is one jump to a copy of the function, of which LLVM keeps only what the form needs.
    """
    types = numba.from_dtype(INSTRUCTION), numba.int64, carried

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        number, *arguments = values
        never, end = builder.append_basic_block("never"), builder.append_basic_block("end")
        switch = builder.switch(number, never)
        builder.position_at_end(never)
        builder.unreachable()
        builder.position_at_end(end)
        results = builder.phi(arguments[-1].type)
        for case, (function, form) in enumerate(cases):
            switch.add_case(case, block := builder.append_basic_block("case"))
            builder.position_at_end(block)
            callee = numba.typeof(function)
            typed = callee.get_call_type(context.typing_context, (_FORM_TYPE, *types), {})
            constant = context.get_value_type(_FORM_TYPE)([int(part) for part in form])
            result = context.get_function(callee, typed)(builder, (constant, *arguments))
            results.add_incoming(result, builder.block)
            builder.branch(end)
        builder.position_at_end(end)
        return results

    return generated(carried, (numba.uint8, *types), generate)


_perform = _switch(
    [(_elementwise if form[0] <= LAST_ELEMENTWISE else _whole, form) for form in FORMS], LANES_TYPE
)
_perform_in_banks = _switch(
    [(_in_banks, (step, 1, 1, 1)) for step in range(LAST_ELEMENTWISE + 1)], numba.int64
)


@inlined
def execute(machine: Record, section: int) -> Lanes:
    """Run one section of the program. Gives each lane's error, or NaN where the lane failed."""
    error, base, program = splat(0.0), machine.registers, machine.code[section]
    for index in range(machine.code_length[section]):
        code = program[numba.uint16(index)]
        error = _perform(code.form, code, base, error)
    return error


@compiled
def execute_in_banks(machine: Record, section: int) -> None:
    """Run a section in every bank. Its instructions must all be on single elements."""
    base, program = machine.registers, machine.code[section]
    error_at = base + (machine.errors + 1) * R
    for bank in range(BANKS):
        store(error_at + bank * BANK_REGISTERS * R, splat(0.0))
    for index in range(machine.code_length[section]):
        code = program[numba.uint16(index)]
        _perform_in_banks(code.step, code, base, error_at)

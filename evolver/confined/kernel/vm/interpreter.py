"""Runs assembled instructions on one block of trajectories."""

from typing import Any

import numba

from evolver.confined.kernel.vm.forms import FORMS
from evolver.confined.kernel.vm.jit import generated, inlined
from evolver.confined.kernel.vm.lanes import LANES_TYPE, Lanes, splat
from evolver.confined.kernel.vm.layout import INSTRUCTION, LAST_ELEMENTWISE, Record, Step
from evolver.confined.kernel.vm.layout import REGISTER_BYTES as R
from evolver.confined.kernel.vm.steps import on_arrays, on_element

Form = tuple[int, int, int, int]

_ARGUMENTS = (numba.from_dtype(INSTRUCTION), numba.int64, LANES_TYPE)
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


def _switch(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """One jump to a copy of the code for each form, of which LLVM keeps what that form needs."""
    number, *arguments = values
    never, end = builder.append_basic_block("never"), builder.append_basic_block("end")
    switch = builder.switch(number, never)
    builder.position_at_end(never)
    builder.unreachable()
    builder.position_at_end(end)
    error = builder.phi(arguments[-1].type)
    for case, form in enumerate(FORMS):
        switch.add_case(case, block := builder.append_basic_block("form"))
        builder.position_at_end(block)
        function = numba.typeof(_elementwise if form[0] <= LAST_ELEMENTWISE else _whole)
        typed = function.get_call_type(context.typing_context, (_FORM_TYPE, *_ARGUMENTS), {})
        constant = context.get_value_type(_FORM_TYPE)([int(part) for part in form])
        result = context.get_function(function, typed)(builder, (constant, *arguments))
        error.add_incoming(result, builder.block)
        builder.branch(end)
    builder.position_at_end(end)
    return error


_perform = generated(LANES_TYPE, (numba.uint8, *_ARGUMENTS), _switch)


@inlined
def execute(machine: Record, section: int) -> Lanes:
    """Run one section of the program. Gives each lane's error, or NaN where the lane failed."""
    error, base, program = splat(0.0), machine.registers, machine.code[section]
    for index in range(machine.code_length[section]):
        code = program[numba.uint16(index)]
        error = _perform(code.form, code, base, error)
    return error

"""How vector operations are spelled on x86-64, with AVX-512 or with AVX2.

A translation is a C function `(data, steps, trace, trace_stride)`, which keeps these in rdi, rsi,
rdx and rcx. r8 points at the machine's registers, and r9 at the translator's own values. No number
of a graph is ever part of the code.
"""

from typing import Any, NamedTuple

import llvmlite.binding
import numba
from llvmlite import ir

from evolver.confined.kernel.vm.jit import inlined_as, primitive
from evolver.confined.kernel.vm.layout import REGISTER_BYTES, Record
from evolver.confined.kernel.vm.native.tables import OWN_VALUES, Operation


class Target(NamedTuple):
    name: str
    features: tuple[str, ...]
    halves: int
    operands_at: int
    register_count: int
    most_pinned: int
    mask_register: int


AVX512 = Target("AVX-512", ("avx512f", "avx512dq", "fma"), 1, 5, 32, 16, 1)
# A value takes the registers r and r + 8, and the last pair is the mask.
AVX2 = Target("AVX2", ("avx2", "fma"), 2, 4, 7, 2, 7)


def host_targets() -> list[Target]:
    """Those that this processor can run, the fastest first."""
    if not llvmlite.binding.get_process_triple().startswith("x86_64"):
        return []
    present = llvmlite.binding.get_host_cpu_features()
    return [one for one in (AVX512, AVX2) if all(map(present.get, one.features))]


# Each operation's prefix (1 is 66, 2 is F3), map (1 is 0F, 2 is 0F38, 3 is 0F3A) and opcode.
_OPCODES = {
    Operation.ADD: (0, 1, 0x58),
    Operation.SUBTRACT: (0, 1, 0x5C),
    Operation.MULTIPLY: (0, 1, 0x59),
    Operation.DIVIDE: (0, 1, 0x5E),
    Operation.LESSER: (0, 1, 0x5D),
    Operation.GREATER: (0, 1, 0x5F),
    Operation.AND: (0, 1, 0x54),
    Operation.OR: (0, 1, 0x56),
    Operation.COMPARE: (0, 1, 0xC2),
    Operation.BLEND: (1, 3, 0x4A),
    Operation.SQRT: (0, 1, 0x51),
    Operation.NEAREST: (1, 3, 0x08),
    Operation.TO_INTEGER: (2, 1, 0x5B),
    Operation.FROM_INTEGER: (0, 1, 0x5B),
    Operation.MULTIPLY_ADD: (1, 2, 0xB8),
    Operation.COPY: (0, 1, 0x10),
    Operation.STORE: (0, 1, 0x11),
}
_MASKED_BLEND = (1, 2, 0x65)
_LAST_BYTES = {Operation.COMPARE: 0x11, Operation.NEAREST: 0x08}  # less than; to the nearest


def encoding(target: Target, operation: Operation, half: int) -> tuple[int, int]:
    """See ENCODING. Register numbers are inverted in a prefix, so those of 0 are all ones."""
    (prefix, table, opcode), last = _OPCODES[operation], _LAST_BYTES.get(operation, -1)
    if target.halves == 1:
        mask = target.mask_register if operation == Operation.BLEND else 0
        prefix, table, opcode = _MASKED_BLEND if mask else (prefix, table, opcode)
        spelled = [0x62, 0xF0 | table, 0x7C | prefix, 0x48 | mask, opcode]
    else:
        reads_a = operation < Operation.SQRT or operation == Operation.MULTIPLY_ADD
        first, second = 0xE0 ^ half << 7, 0x7C ^ (half and reads_a) << 6
        spelled = [0xC4, first | table, second | prefix, opcode]
        last = target.mask_register + 8 * half << 4 if operation == Operation.BLEND else last
    return int.from_bytes(bytes(spelled), "little"), last


def _write(builder: Any, address: Any, value: Any) -> None:
    builder.store(value, builder.inttoptr(address, ir.IntType(64).as_pointer()), align=1)


_write_eight = primitive(numba.types.void, (numba.int64, numba.int64), _write)

_TRACE, _DATA, _REGISTERS, _OWN = 2, 7, 8, 9  # rdx, rdi, r8 and r9
_INT = numba.int64


@inlined_as(_INT, _INT)
def _put(translator: Record, spelled: int, length: int) -> None:
    """Append up to eight bytes, the lowest first."""
    _write_eight(translator.position, spelled)
    translator.position += length


@inlined_as(*[_INT] * 5)
def _instruction(translator: Record, operation: int, to: int, a: int, b: int, offset: int) -> None:
    """`b` is a vector register if `offset` is negative, else the register that it is added to."""
    at, shift, position = translator.operands_at, 8 * translator.operands_at, translator.position
    flips = (to & 8) << 12 | (to & 16) << 8 | (a & 15) << 19 | (a & 16) << 23 | (b & 24) << 10
    flips |= ((0xC0 if offset < 0 else 0x80) | (to & 7) << 3 | b & 7) << shift
    for half in range(translator.halves):
        spelling = translator.encoding[numba.uint8(operation), numba.uint8(half)]
        _write_eight(position, _INT(spelling.bytes) ^ flips ^ (half << 13 if offset < 0 else 0))
        _write_eight(position + at + 1, offset + half * REGISTER_BYTES // 2)
        position += at + (1 if offset < 0 else 5)
        _write_eight(position, spelling.last)
        position += spelling.last >= 0
    translator.position = position


@inlined_as(*[_INT] * 4)
def on_registers(translator: Record, operation: int, to: int, a: int, b: int) -> None:
    _instruction(translator, operation, to, a, b, -1)


@inlined_as(*[_INT] * 4)
def on_memory(translator: Record, operation: int, to: int, a: int, value: int) -> None:
    """With the value's place in memory as operand b."""
    if value < OWN_VALUES:
        base, index = _OWN, value
    elif 0 <= value - translator.first_input < translator.input_count:
        base, index = _DATA, value - translator.first_input
    else:
        base, index = _REGISTERS, value - OWN_VALUES
    _instruction(translator, operation, to, a, base, index * REGISTER_BYTES)


@inlined_as(_INT, _INT)
def trace(translator: Record, register: int, place: int) -> None:
    _instruction(translator, Operation.STORE.value, register, 0, _TRACE, place * REGISTER_BYTES)


@inlined_as(_INT)
def enter(translator: Record, registers: int) -> None:
    _put(translator, 0xFA1E0FF3, 4)  # endbr64
    _put(translator, 0xB849, 2)  # mov r8, registers
    _put(translator, registers, 8)
    _put(translator, 0xB949, 2)  # mov r9, own_values
    _put(translator, translator.own_values, 8)


@inlined_as(_INT)
def repeat(translator: Record, top: int) -> None:
    """Move on to the next step's data and trace, and jump to `top` while there are steps left."""
    _put(translator, 0xC78148 | translator.input_count * REGISTER_BYTES << 24, 7)  # add rdi, ...
    _put(translator, 0xCA0148, 3)  # add rdx, rcx
    _put(translator, 0xCEFF48, 3)  # dec rsi
    _put(translator, 0x850F | top - (translator.position + 6) << 16, 6)  # jnz top


@inlined_as()
def leave(translator: Record) -> None:
    _put(translator, 0xC377F8C5, 4)  # vzeroupper; ret

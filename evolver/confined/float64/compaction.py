"""Makes a step's code short, and its registers few enough to stay in the processor's cache."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

from evolver.core.tape import Instruction

_TRANSFERS = ("load", "store")  # Their operands are columns, and no registers.


class Compacted(NamedTuple):
    prelude: list[Instruction]  # what is the same at every step
    body: list[Instruction]
    places: dict[int, int]  # the new number of each register that needs its start value
    registers: int


def compacted(
    code: Sequence[Instruction], state: Collection[int], kept: Sequence[int]
) -> Compacted:
    """`state` passes to the next step. All else is written once. `kept` always have a place."""
    needed, live = set(state), []
    for instruction in reversed(code):
        if instruction[0] == "store" or instruction[1] in needed:
            needed.update(_reads(instruction))
            live.append(instruction)
    changing, prelude, body = set(state), [], []
    for instruction in reversed(live):
        op, target = instruction[:2]
        if op in _TRANSFERS or target in changing or not changing.isdisjoint(instruction[2:]):
            body.append(instruction)
            if op != "store":
                changing.add(target)
        else:
            prelude.append(instruction)
    lasting = dict.fromkeys([*kept, *state, *sorted(needed - changing)])
    places = {register: place for place, register in enumerate(lasting)}
    last_reads = {register: at for at, one in enumerate(body) for register in _reads(one)}
    moved, count, free, renamed = dict(places), len(places), list[int](), []
    for at, instruction in enumerate(body):
        done = (one for one in set(_reads(instruction)) if last_reads[one] == at)
        free += [moved[one] for one in done if one not in places]
        if instruction[1] not in moved:
            moved[instruction[1]] = free.pop() if free else count
            count += moved[instruction[1]] == count
        renamed.append(_renamed(instruction, moved))
    return Compacted([_renamed(one, places) for one in prelude], renamed, places, count)


def _reads(instruction: Instruction) -> Sequence[int]:
    op = instruction[0]
    return instruction[2:] if op not in _TRANSFERS else instruction[1:2] if op == "store" else ()


def _renamed(instruction: Instruction, places: dict[int, int]) -> Instruction:
    op, target, a, b, c = instruction
    if op in _TRANSFERS:
        return op, places[target], a, b, c
    return op, places[target], places[a], places[b], places[c]

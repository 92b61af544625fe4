"""One program for each variant in a block, and the definitions that it takes from other blocks."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace

from evolver.llm.replies.statements import Statement, joined
from sandbox.gate import Rejection, entry_name

Block = Sequence[Statement]


def variants(block: Block, inputs: int) -> list[Statement]:
    """The functions that take the task's arguments, and that no other such function needs."""
    fitting = [s for s in block if s.arities and inputs in s.arities]
    names = {statement.function for statement in fitting}
    fitting = [s for s in block if s in fitting or (not s.valid and s.function in names)]
    helpers: set[str] = set()
    for name in {statement.function for statement in fitting}:
        reads = {read for s in fitting if s.function == name for read in s.reads}
        helpers |= _needed(block, reads - {name}) - {name}
    return [statement for statement in fitting if statement.function not in helpers]


def separated(block: Block, found: Sequence[Statement], inputs: int) -> list[Block]:
    """The block once for each variant, without the others. Nothing else is left out."""
    if len(found) < 2:
        return [block]
    try:
        chosen = entry_name(joined(block), inputs)
    except Rejection:
        chosen = found[-1].function
    programs: list[Block] = []
    for variant in found:
        own = _until_redefined(block, variant)
        is_chosen = variant.function == chosen and len(own) == len(block)
        own = _without_earlier_versions(own, variant)
        needed = _needed(own, variant.reads) | {variant.function}
        rivals = {s.function for s in own if s in found or inputs in (s.arities or ())} - needed
        if is_chosen:  # It is what `eval` scores, so all that runs there must run here.
            rivals -= _needed(own, {read for s in own if not s.function for read in s.reads})
            rivals &= {statement.function for statement in found}
            programs.append([s for s in own if s.function not in rivals])
        else:
            programs.append(_without(own, rivals, needed))
    return programs


def undefined(block: Block) -> set[str]:
    bound: set[str] = set()
    missing: set[str] = set()
    for statement in block:
        missing |= statement.reads_at_once - bound
        bound |= statement.binds
    return missing | {read for s in block if s.valid for read in s.reads - bound}


def definitions(block: Block, names: Collection[str], found: Collection[Statement]) -> Block:
    """Every statement of `block` that has a part in the values of `names`."""
    functions = {statement.function for statement in found}
    # A variant, or an example that calls one, is not taken for what it hands to a call.
    widened = [
        replace(s, changes=s.changes if s.reads & functions else s.may_change, function="")
        if s not in found
        else replace(s, changes=frozenset({s.function}))
        for s in block
    ]
    needed = _needed(widened, names)
    return [s for s, wide in zip(block, widened, strict=True) if wide.changes & needed]


def _needed(block: Block, names: Iterable[str]) -> set[str]:
    """`names`, and all the names that their values depend on."""
    needed = set(names)
    changers: dict[str, list[Statement]] = {}
    for statement in block:
        for name in {statement.function} if statement.function else statement.changes:
            changers.setdefault(name, []).append(statement)
    pending = list(needed)
    while pending:
        for statement in changers.get(pending.pop(), ()):
            new = (statement.reads | statement.binds) - needed
            needed |= new
            pending += new
    return needed


def _until_redefined(block: Block, variant: Statement) -> Block:
    """The block up to where the next variant of the same name, or its constants, begin."""
    versions = [index for index, s in enumerate(block) if s.function == variant.function]
    place = block.index(variant)
    if place == versions[-1]:
        return block
    # If the first version's helpers come after it, so do the others'.
    trailing = undefined(block[: versions[0] + 1])
    settled = {name for s in block[: place + 1] for name in s.binds} - trailing
    for end in range(place + 1, len(block)):
        statement = block[end]
        if (statement.binds if statement.function else statement.changes) & settled:
            break
    return block[:end]


def _without_earlier_versions(block: Block, variant: Statement) -> Block:
    """An earlier function of the same name stays only if a statement used it while it lasted."""
    kept: list[Statement] = []
    place, is_used = block.index(variant), variant.function in variant.reads_at_once
    for statement in reversed(block[:place]):
        if statement.function != variant.function or is_used:
            kept.append(statement)
        if statement.function == variant.function:
            is_used = False
        is_used |= variant.function in statement.reads_at_once
    return [*reversed(kept), *block[place:]]


def _without(block: Block, rivals: set[str], needed: set[str]) -> Block:
    """Leave out the rivals, and the demonstrations that call them."""
    gone, kept = set(rivals), list(block)
    while leaving := {s for s in kept if s.function in gone or (s.valid and s.reads & gone)}:
        gone |= {name for statement in leaving for name in statement.binds} - needed
        kept = [statement for statement in kept if statement not in leaving]
    return kept

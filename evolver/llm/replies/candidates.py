"""The candidate programs in a model's reply.

Nothing here judges a program: that is the gate's job. A block leaves as it was written, so it gets
the verdict that it would get as a file. There are two exceptions. A block with several variants
leaves once for each, and a block that lacks a definition takes it from another block.
"""

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field

from evolver.llm.replies.markdown import Passage, sections
from evolver.llm.replies.statements import Splitter, Statement, joined
from evolver.llm.replies.variants import Block, definitions, separated, undefined, variants
from sandbox.gate import Rejection, admit
from sandbox.worker.vocabulary import BUILTINS, PREDEFINED

MAX_PROGRAMS = 64
_MAX_BLOCKS = 4 * MAX_PROGRAMS
_MAX_STATEMENTS_TO_SEPARATE = 600

CUT_OFF = "the reply reached its token cap before this program ended; write less"
TOO_MANY = f"the reply holds more than {MAX_PROGRAMS} programs; those from here on were not scored"

_FUNCTION = re.compile(r"\bdef\s++\w++\s*+\(")
_ATTEMPT = re.compile(r"\b(?:def|class)\s++\w|\blambda\b|\breturn\b")


@dataclass(frozen=True)
class ReplyProgram:
    """A program from a reply. One with a `refusal` is not to be scored: that is its verdict."""

    source: str
    refusal: str | None = None


@dataclass(eq=False)
class _Block:
    statements: Block
    is_attempt: bool  # at a program, as opposed to shared constants, an example or some output
    is_fenced: bool
    is_cut: bool = False
    variants: list[Statement] = field(default_factory=list)
    has_lent: bool = False


def extract_programs(
    reply: str, *, inputs: int, cut_short: bool = False, provided: Collection[str] = ()
) -> list[str]:
    """The source of each candidate of `read_candidates` that is to be scored."""
    found = read_candidates(reply, inputs=inputs, cut_short=cut_short, provided=provided)
    return [candidate.source for candidate in found if candidate.refusal is None]


def read_candidates(
    reply: str, *, inputs: int, cut_short: bool = False, provided: Collection[str] = ()
) -> list[ReplyProgram]:
    """Each distinct program, valid or not, in the order of the reply.

    `cut_short` says that the reply hit its token cap. `provided` names the task's helpers.
    """
    blocks = _blocks(reply, cut_short)
    blocks, unread = blocks[:_MAX_BLOCKS], blocks[_MAX_BLOCKS:]
    for block in blocks:
        if len(block.statements) <= _MAX_STATEMENTS_TO_SEPARATE:
            block.variants = variants(block.statements, inputs)
    found: dict[ReplyProgram, _Block] = {}
    for block in blocks:
        if len(found) > _MAX_BLOCKS:
            break
        for candidate in _candidates(block, blocks, inputs, provided) if block.is_attempt else ():
            found.setdefault(candidate, block)
    # A block of helpers is part of the programs that use it.
    kept = [c for c, block in found.items() if block.variants or not block.has_lent]
    kept = kept or [ReplyProgram(joined(b.statements)) for b in blocks if b.is_fenced][:1]
    excess = [candidate.source for candidate in kept[MAX_PROGRAMS:]]
    excess += [joined(block.statements) for block in unread if block.is_attempt]
    return kept[:MAX_PROGRAMS] + [ReplyProgram(source, TOO_MANY) for source in excess[:1]]


def read_changes(
    reply: str, *, mark: re.Pattern[str], several: bool, given: str = "", cut_short: bool = False
) -> list[ReplyProgram]:
    """Each set of changes to a system. A change is a function in which `mark` is found.

    If `several` were asked for, each block is a set. If not, all blocks make one. A block that only
    repeats some of the text that was `given` is no attempt.
    """
    blocks = _blocks(reply, cut_short)[:_MAX_BLOCKS]
    cut = [ReplyProgram(joined(b.statements), CUT_OFF) for b in blocks if b.is_cut]
    blocks = [block for block in blocks if not block.is_cut]
    for block in blocks:
        block.variants = [s for s in block.statements if s.function and mark.search(s.text)]
    sets = {b: _with_definitions(b.statements, b, blocks, ())[0] for b in blocks if b.variants}
    lent = {statement for statements in sets.values() for statement in statements}
    for block in blocks:
        is_new = any(s.text.strip() not in given for s in block.statements)
        if block.is_attempt and is_new and lent.isdisjoint(block.statements):
            sets[block] = block.statements
    ordered = [sets[block] for block in blocks if block in sets]
    if ordered and not several:
        ordered = [list(dict.fromkeys(one for statements in ordered for one in statements))]
    if not ordered and not cut:
        ordered = [block.statements for block in blocks if block.is_fenced][:1]
    sources = list(dict.fromkeys(map(joined, ordered)))
    excess = [ReplyProgram(source, TOO_MANY) for source in sources[MAX_PROGRAMS:][:1]]
    return [*map(ReplyProgram, sources[:MAX_PROGRAMS]), *excess, *cut]


def _blocks(reply: str, cut_short: bool) -> list[_Block]:
    splitter, parts = Splitter(), sections(reply)
    read: dict[int, list[_Block]] = {}
    # Closed blocks come first, so that no amount of prose can use up their share of the parser.
    for index, part in sorted(enumerate(parts), key=lambda entry: not entry[1].closed):
        is_cut = cut_short and index == len(parts) - 1 and not part.closed
        if part.text.strip():
            read[index] = list(_read(part, splitter, is_cut))
    return [block for index in sorted(read) for block in read[index]]


def _read(part: Passage, splitter: Splitter, is_cut: bool) -> Iterator[_Block]:
    if part.closed or (part.fenced and is_cut):
        statements = splitter.code(part.text)
        is_broken = not all(statement.valid for statement in statements)
        is_attempt = bool(_FUNCTION.search(part.text))
        if part.language == "python" or not (part.language or is_broken):
            is_attempt = bool(_ATTEMPT.search(part.text)) or (is_broken and ">>>" not in part.text)
        if statements:
            yield _Block(statements, is_attempt, True, is_cut)
        return
    runs = splitter.runs(part.text)
    for run in filter(None, runs):
        is_attempt = bool(_FUNCTION.search(joined(run)))
        yield _Block(run, is_attempt, part.fenced, is_cut and run is runs[-1])


def _candidates(
    block: _Block, blocks: list[_Block], inputs: int, provided: Collection[str]
) -> Iterator[ReplyProgram]:
    statements, found = block.statements, block.variants
    if block.is_cut:  # Only a variant that another follows is sure to be whole.
        last = statements[-1]
        is_next = last.function and (last.arities is None or last in found)
        end = len(statements) - 1 if is_next else statements.index(found[-1]) if found else 0
        found = [variant for variant in found if variant in statements[:end]]
        statements = statements[:end] if found else []
    for program in separated(statements, found[: MAX_PROGRAMS + 1], inputs) if statements else ():
        if found:
            program = _completed(program, block, blocks, inputs, provided)
        source = joined(program)
        yield ReplyProgram(source.lstrip("\n") if len(found) > 1 else source)
    if block.is_cut:
        yield ReplyProgram(joined(block.statements[len(statements) :]), CUT_OFF)


def _completed(
    program: Block, home: _Block, blocks: list[_Block], inputs: int, provided: Collection[str]
) -> Block:
    whole, lenders = _with_definitions(program, home, blocks, provided)
    if not lenders or _passes_alone(program, inputs, provided):
        return program
    for block in lenders:
        block.has_lent = True
    return whole


def _with_definitions(
    program: Block, home: _Block, blocks: list[_Block], provided: Collection[str]
) -> tuple[Block, list[_Block]]:
    """`program` after the definitions that it lacks, and the nearest blocks, which lent them."""
    known = {*BUILTINS, *PREDEFINED, *provided, "print"}
    place = blocks.index(home)
    whole, lenders = program, []
    missing = undefined(whole) - known
    for block in [home, *reversed(blocks[:place]), *blocks[place + 1 :]]:
        if not missing:
            break
        offered = block.statements[:-1] if block.is_cut else block.statements
        offered = [statement for statement in offered if statement not in program]
        if taken := definitions(offered, missing, block.variants):
            whole = [*taken, *whole]
            missing = undefined(whole) - known
            lenders.append(block)
    return whole, lenders


def _passes_alone(program: Block, inputs: int, provided: Collection[str]) -> bool:
    """A name is not missed if only an annotation or some code that never runs mentions it."""
    try:
        admit(joined(program), inputs=inputs, outputs=1, provided=provided)
    except Rejection:
        return False
    return True

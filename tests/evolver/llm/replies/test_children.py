import random

import pytest

from evolver.llm.replies.children import read_children
from evolver.task.program.blocks import END, START, change_outside_blocks, split_blocks
from tests.support.chat_server import fenced
from tests.support.llm_tasks import MARKED_PROGRAM as PARENT
from tests.support.llm_tasks import edit

CHILD = PARENT.replace("low += 0.125", "low += 0.25")
(BODY,) = split_blocks(CHILD).bodies
EDIT = edit("        low += 0.125", "        low += 0.25")
UNMARKED = CHILD.replace(f"{START}\n", "").replace(f"{END}\n", "")
TWO = f"{START}\nA = 1\n{END}\nB = 2\ndef f():\n    {START}\n    return A\n    {END}\n"


def only(reply, parent=PARENT, **options):
    (child,) = read_children(reply, parent, **options)
    return child


WAYS_TO_SAY_IT = {
    "edit": f"Step further.\n\n{EDIT}\nDone.",
    "fenced edit": f"```diff\n{EDIT}```",
    "indented edit": "1. First:\n" + "".join(f"   {line}\n" for line in EDIT.splitlines()),
    "fences in an edit": edit(fenced("low += 0.125"), fenced("low += 0.25")),
    "other markers": EDIT.replace("<<<<<<< ", "<<<<<").replace(">>>>>>> ", ">>>>>>>> "),
    "lost indentation": edit("low += 0.125", "low += 0.25"),
    "indentation lost in the quote alone": edit("low += 0.125", "        low += 0.25"),
    "drifting spaces": edit(
        "for _ in range( 3 ):  \n\n\tlow+=0.125", "for _ in range(3):\n\tlow += 0.25"
    ),
    "part of a line": edit("0.125", "0.25"),
    "edits in turn": edit("0.125", "0.5") + edit("0.5", "0.25"),
    "a marker as context": edit(
        f"        low += 0.125\n    return (low + high) / 2\n{END}",
        f"        low += 0.25\n    return (low + high) / 2\n{END}",
    ),
    "a draft in the reasoning": f"<think>\n{edit('1.0', '9.0')}</think>{EDIT}",
    "file": fenced(CHILD),
    "bare file": CHILD,
    "file with an example": fenced(CHILD, "print(run())") + "\n```sh\npython it.py\n```",
    "file with a comment outside": fenced(f"# Better.\n{CHILD}"),
    "file without markers": fenced(UNMARKED),
    "file in an open fence": f"```python\n{CHILD}",
    "block": fenced(f"{START}\n{BODY}{END}"),
    "block without markers": fenced(BODY),
}


@pytest.mark.parametrize("ending", ["\n", "\r\n"])
@pytest.mark.parametrize("way", WAYS_TO_SAY_IT)
def test_every_way_to_write_a_change_gives_the_same_child(way, ending):
    child = only(WAYS_TO_SAY_IT[way].replace("\n", ending))
    assert (child.source, child.refusal) == (CHILD, None)


@pytest.mark.parametrize(
    ("reply", "reason"),
    [
        (edit("low = 7.0", "low = 8.0"), "edit 1 is not in the program: no line reads 'low = 7.0'"),
        (EDIT + edit("high = 2.0\nlow = 1.0", "pass"), "edit 2 is not in the program: its lines"),
        (edit("0.12", "0.2"), "not in the program"),
        (edit("low", "least"), "ambiguous: it matches at line 6 and at line 9"),
        (edit("", "x = 1"), "empty SEARCH"),
        (EDIT.replace("=======\n", ""), "no ======="),
        (EDIT + "<<<<<<< SEARCH\nlow", "edit 2 has no >>>>>>> REPLACE"),
        (EDIT + edit("math.fabs", "float"), "outside the marked blocks"),
        (edit(END, "x = 1"), "has no # EVOLVE-BLOCK-END"),
        (fenced(f"import os\n{CHILD}"), "outside the marked blocks"),
        (fenced(UNMARKED.replace("math.fabs", "abs")), "run is defined anew"),
        (fenced(PARENT), "equals its parent"),
        (edit("# A first try.", "# Much better."), "equals its parent"),
        (edit("low = 1.0", "pass\n" * 6000), "more than 5,000 lines"),
        (EDIT * 101, "more than 100 edits"),
        ("x" * 600_000, "longer than"),
    ],
    ids=lambda value: value[:20],
)
def test_code_that_makes_no_child_says_why(reply, reason):
    assert reason in only(reply).refusal


@pytest.mark.parametrize("reply", [EDIT, EDIT + EDIT[:30], f"```python\n{CHILD[:90]}"])
def test_half_of_a_change_is_never_scored(reply):
    assert "token cap" in only(reply, cut_short=True).refusal


def test_prose_is_no_child():
    assert read_children("I would change nothing.", PARENT) == []


def test_a_match_in_fixed_code_does_not_make_an_edit_ambiguous():
    parent = f"x = 1\n{START}\nx = 1\n{END}\n"
    assert only(edit("x = 1", "x = 2"), parent).source == f"x = 1\n{START}\nx = 2\n{END}\n"


def test_a_docstrings_underline_is_no_divider():
    parent = '"""\nExample\n=======\n"""\nx = 1\n'
    assert only(edit('Example\n=======\n"""\nx = 1', '"""\nx = 2'), parent).source == (
        '"""\n"""\nx = 2\n'
    )


def test_several_blocks_come_together_or_one_in_each_fence():
    wanted = TWO.replace("A = 1", "A = 3").replace("return A", "return -A")
    together = f"{START}\nA = 3\n{END}\n{START}\nreturn -A\n{END}"
    assert only(fenced(together), TWO).source == wanted
    assert only(fenced("A = 3", "return -A"), TWO).source == wanted
    assert "has 2 blocks" in only(fenced("A = 3"), TWO).refusal


def test_each_whole_program_is_a_child_and_none_vanishes():
    versions = [CHILD.replace("2.0", f"{n}.5") for n in range(9)]
    children = read_children(fenced(*versions), PARENT)
    assert [child.source for child in children] == versions
    assert [bool(child.refusal) for child in children] == [False] * 8 + [True]


def test_random_edits_give_what_slicing_does_whatever_their_margins():
    rng = random.Random(0)
    for _ in range(300):
        body = [f"{'    ' * rng.randrange(3)}v{n} = {n}" for n in range(rng.randint(1, 12))]
        start = rng.randrange(len(body))
        end = rng.randint(start + 1, len(body))
        new = [f"{line} + 1" for line in body[start:end]] + ["    w = 0"] * rng.randrange(2)
        margin, tail = " " * rng.choice([0, 0, 2, 8]), " " * rng.randrange(2)
        halves = ("\n".join(margin + one for one in part) for part in (body[start:end], new))
        reply = edit(next(halves).replace("\n", f"{tail}\n"), next(halves))
        parent, wanted = (
            "\n".join(["a = 0", START, *lines, END, ""])
            for lines in (body, body[:start] + new + body[end:])
        )
        assert only(reply, parent).source == wanted, reply


def test_no_mangled_reply_raises_or_changes_fixed_code():
    rng = random.Random(1)
    pieces = [line for reply in WAYS_TO_SAY_IT.values() for line in reply.split("\n")]
    pieces += ['"""', "\0", "\ud800", "\x0c", "\t", START, END, "import os"]
    scored = 0
    for _ in range(1500):
        lines = rng.choice(list(WAYS_TO_SAY_IT.values())).split("\n")
        for _ in range(rng.randint(1, 4)):
            place = rng.randrange(len(lines) + 1)
            lines[place : place + rng.randrange(2)] = rng.sample(pieces, rng.randrange(3))
        parent = rng.choice([PARENT, PARENT, TWO])
        for child in read_children("\n".join(lines), parent, cut_short=rng.random() < 0.1):
            if child.refusal is None:
                scored += 1
                assert change_outside_blocks(parent, child.source) is None
                assert child.source != parent
    assert scored > 200

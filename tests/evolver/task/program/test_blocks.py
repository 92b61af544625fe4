import pytest
from hypothesis import given
from hypothesis import strategies as st

from evolver.task.program.blocks import (
    END,
    START,
    MarkerError,
    change_outside_blocks,
    split_blocks,
)

TWO = f"a = 1\n{START}\nb = 2\n{END}\ncheck()\n{START}\nc = 3\n{END}\n"


@given(st.lists(st.sampled_from([START, END, f"    {START}", "x = 1", "", '"""', "  y"])))
def test_the_parts_of_a_source_make_it_up_again(lines):
    source = "".join(f"{line}\n" for line in lines)
    try:
        blocks = split_blocks(source)
    except MarkerError as error:
        assert "line" in str(error)
    else:
        assert blocks.filled(blocks.bodies) == source


def test_blocks_and_spacing_may_change():
    edited = split_blocks(TWO).filled(["import math", ""]).replace("check()\n", "check()  \r\n\n")
    assert change_outside_blocks(TWO, edited) is None
    assert change_outside_blocks("a = 1\n", "anything") is None


@pytest.mark.parametrize(
    ("edited", "cause"),
    [
        (TWO.replace("a = 1", "a = 2"), "'a = 1' became 'a = 2'"),
        (TWO + "check = None\n", "check = None"),
        (TWO.replace("check()", "    check()"), "check()"),
        (TWO.replace(END, "", 1), "inside another block"),
        ("b = 2\n", "0 marked blocks"),
        (split_blocks(TWO).filled(['"""', '"""']), "1 marked blocks"),
    ],
)
def test_fixed_code_may_not(edited, cause):
    assert cause in change_outside_blocks(TWO, edited)

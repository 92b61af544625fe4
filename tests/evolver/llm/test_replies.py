import ast
import time

import pytest
from hypothesis import given
from hypothesis import strategies as st

from evolver.llm.replies import MAX_PROGRAMS, extract_programs, split_reasoning
from tests.support.chat_server import fenced

SUM = "def f(a, b):\n    return a + b\n"
PRODUCT = "def f(a, b):\n    c = a * b\n\n    return c\n"
DRAFT = "def f(a, b):\n    return a - b\n"


def programs(reply, **options):
    return extract_programs(reply, inputs=2, **options)


def indented(text, margin):
    return "".join(margin + line for line in text.splitlines(keepends=True))


LAYOUTS = {
    "two fences": fenced(SUM, PRODUCT),
    "one fence": fenced(SUM + "\n" + PRODUCT),
    "no fence": f"Here is one:\n{SUM}And another, which is better.\n\n{PRODUCT}Enjoy!",
    "unclosed fence": f"```python\n{SUM}```\n```\n{PRODUCT}",
    "tildes": f"~~~Python\n{SUM}~~~\n~~~py\n{PRODUCT}~~~",
    "crlf": fenced(SUM, PRODUCT).replace("\n", "\r\n"),
    "tabs": fenced(SUM, PRODUCT).replace("    ", "\t"),
    "no-break spaces": fenced(SUM, PRODUCT).replace("    ", "\xa0" * 4),
    "fence on the code's line": f"Try ```python {SUM.strip()}``` or ```{PRODUCT.strip()}```",
    "in a list": f"1. First\n{indented(fenced(SUM), '   ')}\n2. Next\n{indented(PRODUCT, '   ')}",
    "list marker": f"1. {indented(SUM, '   ').lstrip()}2. {indented(PRODUCT, '   ').lstrip()}",
    "quoted": indented(fenced(SUM, PRODUCT), "> "),
    "headings": f"# One\n{SUM}\n## Two\n{PRODUCT}\n# The end",
    "indented prose": f"{SUM}\n    This one adds, doesn't it?\n{PRODUCT}",
    "reasoning": f"<think>\n{fenced(DRAFT)}\n</think>\n{fenced(SUM, PRODUCT)}",
    "reasoning without its opening": f"Hmm.\n{DRAFT}</think>{fenced(SUM, PRODUCT)}",
    "reasoning in between": f"{fenced(SUM)}<think>{DRAFT}</think>{fenced(PRODUCT)}",
    "repeats": fenced(SUM, SUM, PRODUCT, SUM),
    "usage example": fenced(SUM + "a = 1\nprint(f(a, 2))", PRODUCT + "if a:\n    f(1, 2)"),
    "decorator and unused import": fenced("import os\n@njit\n" + SUM, PRODUCT),
    "prototype without a body": fenced("def f(a, b):\n    ...", SUM, PRODUCT),
}


@pytest.mark.parametrize("reply", LAYOUTS.values(), ids=LAYOUTS)
def test_both_variants_are_found_in_any_layout(reply):
    assert programs(reply) == [SUM, PRODUCT]


@pytest.mark.parametrize("reply", ["", "No.", "```", f"<think>{DRAFT}", f"{DRAFT}</think>"])
def test_a_reply_without_an_answer_has_no_programs(reply):
    assert programs(reply) == []


def test_reasoning_is_kept_apart():
    assert split_reasoning("why</think>what") == ("why", "what")


def test_a_last_line_that_may_be_half_there_is_not_trusted():
    reply = fenced(SUM) + "\n```python\ndef f(a, b):\n    return a * b"
    assert len(programs(reply)) == 2
    assert programs(reply, cut_short=True) == [SUM]


def test_a_function_that_ended_before_the_cut_is_kept():
    assert programs(f"{SUM}\ndef f(a, ", cut_short=True) == [SUM]
    assert programs(fenced(SUM), cut_short=True) == [SUM]


def test_a_broken_variant_leaves_alone():
    broken = "def f(a, b):\n    return (a +\n"
    assert programs(fenced(SUM + broken + PRODUCT)) == [SUM, broken, PRODUCT]


def test_each_variant_takes_the_helper_from_its_own_fence():
    entry = "def f(a, b):\n    return h(a) + b\n"
    first, second = "def h(v):\n    return v * K\n", "def h(v):\n    return -v\n"
    reply = fenced("K = 2", entry + first, entry + second)
    assert programs(reply) == [f"K = 2\n\n{first}\n{entry}", f"{second}\n{entry}"]


def test_imports_reach_the_variants_that_use_them():
    entry = "def f(a, b):\n    return inv(a) @ numpy.abs(b)\n"
    imports = "import numpy\n\nfrom numpy.linalg import (\n    inv,\n)\n"
    assert programs(fenced(imports + SUM, entry)) == [SUM, f"{imports}\n{entry}"]


def test_a_signature_over_several_lines_and_a_nested_function_stay_whole():
    source = "def f(\n    a,\n    b,\n    c=1,\n):\n    def h(u, v):\n        return u\n"
    source += "# halfway\n    return h(a, b)\n"
    assert programs(source) == [source]


def test_functions_with_the_wrong_signature_are_passed_on_only_when_there_is_nothing_else():
    misfit = "def f(a):\n    return a\n"
    assert programs(misfit) == [misfit]
    assert programs(misfit + SUM) == [SUM]


def test_the_number_of_programs_is_capped():
    reply = "".join(f"def f(a, b):\n    return {n}\n" for n in range(500))
    assert len(programs(reply)) == MAX_PROGRAMS


PIECES = st.sampled_from(
    [
        *("```", "```python", "~~~", "\n", "\r\n", "\r", "    ", "\t", "> ", "1. ", "#", "\\"),
        *("def ", "f(", "a, b", "):", ")", "(", "return ", "import ", "x = ", "x", '"""', "'"),
        *("\0", "\ud800", "\f", "\u2028", "lambda", ";", SUM, DRAFT),
    ]
)
NOISE = st.lists(PIECES | st.text(max_size=5), max_size=40).map("".join)


@given(st.lists(NOISE | st.sampled_from(["<think>", "</think>"])).map("".join), st.booleans())
def test_no_text_breaks_the_parser(reply, cut_short):
    assert all("def" in program for program in programs(reply, cut_short=cut_short))


@given(NOISE, NOISE)
def test_a_fenced_function_survives_any_noise_around_it(before, after):
    found = programs(f"{before}\n{fenced(PRODUCT)}\n{after}")
    assert PRODUCT in found
    ast.parse(found[found.index(PRODUCT)])


@pytest.mark.parametrize(
    "unit", ["`", " ", "(", "def ", "</think>", "word ", "```\n", "x = [\n", "def f(a, b):\n", SUM]
)
def test_a_five_megabyte_reply_costs_linear_time(unit):
    def seconds(size):
        reply = unit * (size // len(unit)) + "\n" + fenced(PRODUCT)
        start = time.process_time()
        assert programs(reply)[-1] == PRODUCT
        return time.process_time() - start

    # Twenty times the text: quadratic work would take four hundred times as long.
    assert seconds(5_000_000) < 100 * max(seconds(250_000), 0.01)

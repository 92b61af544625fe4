import ast
import random
import textwrap

import pytest
from hypothesis import given
from hypothesis import strategies as st

from evolver.llm.replies.candidates import (
    CUT_OFF,
    MAX_PROGRAMS,
    TOO_MANY,
    ReplyProgram,
    extract_programs,
    read_candidates,
)
from evolver.llm.replies.markdown import sections, split_reasoning
from sandbox.gate import Rejection, admit
from tests.support.chat_server import fenced
from tests.support.honest_programs import HONEST_PROGRAMS, plain_python

SUM = "def f(a, b):\n    return a + b\n"
PRODUCT = "def f(a, b):\n    c = a * b\n\n    return c\n"
DRAFT = "def f(a, b):\n    return a - b\n"


def programs(reply, **options):
    return extract_programs(reply, inputs=2, **options)


def verdict(source, inputs=2):
    try:
        return admit(source, inputs=inputs, outputs=1).source
    except Rejection as rejection:
        return str(rejection)


def values(reply, **options):
    """What each program returns for 2 and 3, or the reason for its rejection."""
    normal = [verdict(source) for source in programs(reply, **options)]
    return [plain_python(text, "f")(2, 3) if "def f(" in text else text for text in normal]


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
    "example and output": fenced(SUM, "print(f(1, 2))", PRODUCT) + "\n```text\n3\n```",
    "html": f"<pre><code>{SUM}</code></pre> or <code>\n{PRODUCT}</code>",
    "in a markdown block": f"````markdown\n# Two\n{fenced(SUM, PRODUCT)}\n````",
    "a mentioned tag": f"I use no <think> tags, nor `</think>`.\n{fenced(SUM, PRODUCT)}",
    "inline": f"Either `def f(a, b): return a + b` or\n{fenced(PRODUCT)}",
}


@pytest.mark.parametrize("reply", LAYOUTS.values(), ids=LAYOUTS)
def test_both_variants_are_found_in_any_layout(reply):
    assert list(map(verdict, programs(reply))) == [verdict(SUM), verdict(PRODUCT)]


@pytest.mark.parametrize("reply", ["", "No.", "```", f"<think>{DRAFT}", f"{DRAFT}</think>"])
def test_a_reply_without_an_answer_has_no_programs(reply):
    assert programs(reply) == []


FINAL = "<|end|><|start|>assistant<|channel|>final<|message|>"
TAGS = [
    ("<thought>", "</thought>", ""),
    ("<|channel>thought\n", "<channel|>", "<turn|>"),
    ("<|channel|>analysis<|message|>", FINAL, "<|return|>"),
    ("<|start|>assistant<|channel|>commentary to=python<|message|>", FINAL, "<|end|>"),
    ("analysis", "assistantfinal", ""),
    ("<seed:think>", "</seed:think>", ""),
    ("◁think▷", "◁/think▷", ""),
]


@pytest.mark.parametrize(("opening", "closing", "end"), TAGS)
def test_a_draft_is_no_answer_in_any_models_tags_wherever_the_reply_is_cut(opening, closing, end):
    for last in ("", "\nSo `a`", "\n```python\nx = ("):
        thought = f"We try:\n{fenced(DRAFT)}{last}"
        for answer in (SUM, fenced(SUM)):
            for reply in (opening + thought + closing + answer + end, thought + closing + answer):
                assert [program.lstrip() for program in programs(reply)] == [SUM]
        unfinished = opening + thought + closing
        for length in range(len(unfinished) + 1):
            assert programs(unfinished[:length], cut_short=True) == []


@pytest.mark.parametrize("tag", [tag for tags in TAGS for tag in tags if tag.strip()])
def test_a_tag_in_a_program_is_part_of_it(tag):
    source = f"def f(a, b):\n    # {tag.strip()}\n    return a + b\n"
    assert programs(fenced(source)) == [source]


def test_reasoning_is_kept_apart():
    assert split_reasoning("why</think>what") == ("why", "what")


def test_a_last_line_that_may_be_half_there_is_not_trusted():
    reply = fenced(SUM) + "\n```python\ndef f(a, b):\n    return a * b"
    assert len(programs(reply)) == 2
    assert read_candidates(reply, inputs=2, cut_short=True) == [
        ReplyProgram(SUM),
        ReplyProgram("def f(a, b):\n    return a * b\n", CUT_OFF),
    ]


@pytest.mark.parametrize("rest", ["    if a:\n        return b\n", "    return W[0]\nW = [1"])
def test_a_program_that_the_cap_cut_off_is_not_scored_in_part(rest):
    found = read_candidates(f"```python\n{SUM}def f(a, b):\n{rest}", inputs=2, cut_short=True)
    assert [candidate.refusal for candidate in found] == [None, CUT_OFF]


def test_a_function_that_ended_before_the_cut_is_kept():
    assert programs(f"{SUM}\ndef f(a, ", cut_short=True) == [SUM]
    assert programs(fenced(SUM), cut_short=True) == [SUM]


def test_a_broken_variant_leaves_alone():
    broken = "def f(a, b):\n    return (a +\n"
    assert programs(fenced(SUM + broken + PRODUCT)) == [SUM, broken, PRODUCT]


USES_K = "def f(a, b):\n    return K * a\n"
USES_H = "def f(a, b):\n    return h(a)\n"


def helper(factor):
    return f"def h(v):\n    return {factor} * v\n"


SHARED = {
    "own helper": (fenced(USES_H + helper(5), USES_H + helper(7)), [10, 14]),
    "helpers after": (fenced("".join(USES_H + helper(n) for n in (5, 6, 7))), [10, 12, 14]),
    "helpers before": (fenced("".join(helper(n) + USES_H for n in (5, 6, 7))), [10, 12, 14]),
    "one helper last": (fenced(USES_H + USES_H.replace("(a)", "(b)") + helper(5)), [10, 15]),
    "block of helpers": (fenced("K = 4", helper("K"), USES_H), [8]),
    "constants between": (fenced(f"{SUM}K = 1\n{USES_K}K += 3\n{USES_K}"), [5, 2, 8]),
    "changed in place": (fenced("W = [1]\nW[0] = 6\nK = W[0]", "K /= 2", USES_K), [6]),
    "imports": (fenced("from math import floor as h\n" + SUM, USES_H), [5, 2]),
    "other names": (
        fenced(SUM.replace("f(", "g(") + PRODUCT + "for h in (f, g):\n    h(1, 2)"),
        [5, 6],
    ),
    "compared": (
        fenced("def g(a, b):\n    return np.add(a, b)\n" + PRODUCT + "np.equal(f(1, 2), g(1, 2))"),
        [5, 6],
    ),
    "filled by a call": (
        fenced("W = [0]\nnp.random.shuffle(W)\nW.append(9)\nK = W[1]", USES_K),
        [18],
    ),
    "a helper that fits": (fenced(SUM + "def g(a, b):\n    return -f(a, b)"), [-5]),
    "an earlier version in use": (fenced(f"{SUM}K = f(3, 4)\n{USES_K}"), [5, 14]),
    "an earlier variant in use": (fenced(SUM, "def g(a, b):\n    return -f(a, b)"), [5, -5]),
    "no fence": (f"Take this:\n\nK = 8\nK /= 2\n{USES_K}\nNote: fast", [8]),
}


@pytest.mark.parametrize(("reply", "expected"), SHARED.values(), ids=SHARED)
def test_each_variant_gets_the_definitions_that_were_meant_for_it(reply, expected):
    assert values(reply) == expected


def test_the_tasks_helper_is_not_replaced_by_another_blocks():
    assert programs(fenced(helper(5) + USES_H, USES_H), provided=["h"])[1] == USES_H


def test_a_block_that_passes_alone_takes_nothing():
    source = "def f(a: K, b):\n    return a\n"
    assert programs(fenced("K = open", source)) == [source]


def test_a_signature_over_several_lines_and_a_nested_function_stay_whole():
    source = "def f(\n    a,\n    b,\n    c=1,\n):\n    def h(u, v):\n        return u\n"
    source += "# halfway\n    return h(a, b)\n"
    assert programs(source) == [source]


@pytest.mark.parametrize(
    "faulty",
    ["def f(a):\n    return a\n", "def f(a, b):\n    ...\n", "df f(a, b): a\n", "return a\n"],
)
def test_a_faulty_block_is_passed_on_for_its_verdict(faulty):
    assert programs(fenced(faulty, SUM)) == [faulty, SUM]


def test_a_reply_whose_only_block_is_no_function_gets_a_verdict():
    assert values(fenced("y = a + b")) == ["the program defines no function; write one with def"]


@pytest.mark.parametrize("wrap", ["".join, lambda sources: fenced(*sources)])
def test_programs_past_the_cap_get_one_verdict(wrap):
    reply = wrap([f"def f(a, b):\n    return {n}\n" for n in range(300)])
    refusals = [candidate.refusal for candidate in read_candidates(reply, inputs=2)]
    assert refusals == [None] * MAX_PROGRAMS + [TOO_MANY]


def test_blocks_in_any_language_keep_their_indentation():
    edit = "<<<<<<< SEARCH\n    x = '''\n=======\n    y = 1\n>>>>>>> REPLACE\n"
    reply = f"<think>{fenced(DRAFT)}</think>\n```diff\n{edit}```\n```Py\n    z = '''\n"
    found = [
        (block.text, block.language, block.closed) for block in sections(reply) if block.fenced
    ]
    assert found == [(edit, "diff", True), ("    z = '''\n", "python", False)]


# Each leaves K at 4, or is refused.
SETUPS = [
    "W = np.zeros(2)\nW[1] = 4\nK = W[1]",
    "K = 8\nK /= 2",
    "K = 2\nK = K * K",
    "K, L = 4, 5",
    "T = {\n    'k': 4,\n}\nK = T['k']",
    "K = sum([\n1,\n3])",
    "K = 4\nif __name__ == '__main__':\n    K = 1",
    "if True:\n    K = 4\nelse:\n    K = 1",
    "K = 0\nfor n in range(4):\n    K += 1",
    "try:\n    K = 1 / 0\nexcept ZeroDivisionError:\n    K = 4",
    "L = []\nL.append(4); K = L[0]",
    "def setup():\n    global K\n    K = 4\nsetup()",
    "K = 1 + \\\n3",
    "import os\nK = 4",
    "K = 4\nK = = 1",
    "class C:\n    k = 4\nK = C.k",
]
REMARKS = [
    '"""\nAt the margin.\n    """',
    '"""Title\n\n    ~~~~~\n    """',
    '"""Use ```f(1, 2)```."""',
    '"""Example:\n\n    ```python\n    f(1, 2)\n    ```\n    """',
    "'''\n```\ndef f(a, b):\n    return 0\n```\n'''",
    '"""No <think> here,\n</think>\n> nor <code>this</code>."""',
    "# ``` and </think> aren't marks",
    "c = (a\n> b)",
]
HEADS = ["def f(a, b):", "def g(a, b, K=K):", "@(lambda g: g)\ndef f(a, b):", "def f(\n a, b\n):"]
PROSE = ["Here's one:", "## Variant 2", "It's O(n) (roughly", "Use ```f```.", "Done", "", "---"]


def awkward_program(rng):
    function = f"{rng.choice(HEADS)}\n    {rng.choice(REMARKS)}\n    return K * a + b\n"
    after = rng.choice(["", "", "K = K + 1\n", "print(K)\n", "# The end\n"])
    return f"{rng.choice(SETUPS)}\n{function}{after}"


def wrapped(rng, source):
    mark = rng.choice(["```", "```", "````", "~~~"])
    label = rng.choice(["python", "Python", "py", "", "python title=a.py"])
    block = f"{mark}{label}\n{source}{mark}"
    block = textwrap.indent(block, rng.choice(["", "", "  ", "    ", "> "]), lambda _: True)
    thought = rng.choice(["", "", f"<think>\n{fenced(DRAFT)}\n</think>\n", f"{DRAFT}</think>\n"])
    reply = "\n".join([thought + rng.choice(PROSE), block, rng.choice(PROSE)])
    return reply.replace("\n", rng.choice(["\n", "\r\n"]))


def test_a_program_in_prose_and_fences_gives_the_verdict_of_the_bare_program():
    rng = random.Random(0)
    cases = [(awkward_program(rng), 2) for _ in range(300)]
    outcomes = set()
    for source, inputs in cases + [(source, 6) for source in HONEST_PROGRAMS.values()]:
        reply, expected = wrapped(rng, source), verdict(source, inputs)
        found = extract_programs(reply, inputs=inputs)
        assert found == [source] or [verdict(text, inputs) for text in found] == [expected], reply
        outcomes.add(expected.startswith("line "))
    assert outcomes == {True, False}


@pytest.mark.parametrize("setup", SETUPS)
def test_a_program_in_prose_without_fences_loses_no_statement(setup):
    source = f"{setup}\ndef f(a, b):\n    {REMARKS[0]}\n    return K * a\n"
    assert values(f"Here's my try:\n\n{source}\nIt should do well.") == values(fenced(source))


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
    assert all(program.strip() for program in programs(reply, cut_short=cut_short))


@given(NOISE, NOISE)
def test_a_fenced_function_survives_any_noise_around_it(before, after):
    found = programs(f"{before}\n{fenced(PRODUCT)}\n{after}")
    assert PRODUCT in found
    ast.parse(found[found.index(PRODUCT)])


@pytest.mark.slow
@pytest.mark.parametrize(
    "unit",
    ["`", " ", "(", "def ", "</think>", "```\n", "x = [\n", "def f(a, b):\n", SUM, "a\n", " a\n"],
)
def test_a_program_is_found_after_a_great_deal_of_noise(unit):
    assert programs(unit * (300_000 // len(unit)) + "\n" + fenced(PRODUCT))[-1] == PRODUCT

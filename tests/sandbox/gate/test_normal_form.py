import itertools
import re
from pathlib import Path

import pytest

from sandbox.gate import Rejection, admit, entry_name, reorder
from tests.support.honest_programs import HONEST_PROGRAMS, plain_python


def normal(source, inputs=1, outputs=1, **options):
    return admit(source, inputs=inputs, outputs=outputs, **options)


def test_names_are_canonical_and_prose_is_gone():
    source = '''
from numpy.linalg import inv
DAMPING: float = 0.5  # tuned

def unused(): ...

def gain(covariance, noise=1):
    return covariance * inv(noise)

def update(state, covariance):
    """Kalman."""
    table = {"gain": gain(covariance, noise=covariance)}
    print("state", state)
    assert state, "empty"
    state = DAMPING * table["gain"] @ state
    return state, None
'''
    assert (
        normal(source, 2, 2).source
        == """import numpy as np
v1 = 0.5

def h1(v2, v3=1):
    return v2 * np.linalg.inv(v3)

def f(i1, i2):
    v4 = {'s1': h1(i2, v3=i2)}
    assert i1
    o1 = v1 * v4['s1'] @ i1
    return (o1, None)
"""
    )


@pytest.mark.parametrize(
    "variant",
    [
        "import numpy\ndef other(b):\n  # note\n  c = (numpy.sin(b)) * 0.50\n  return c",
        "from numpy import sin as s\ndef g(x: int):\n\tx = s(x) * .5; print(x); return x",
        "\ufeffdef g(x):\r\n    y = np.sin(x) * 5e-1\r\n    return y\r\n",
        "def g(ﬁ):\r    y = np.sin(fi) * 0.5\r    return y\r",
    ],
)
def test_the_same_program_in_other_words_has_the_same_digest(variant):
    assert normal(variant) == normal("def g(x):\n    y = np.sin(x) * 0.5\n    return y")


def test_different_programs_have_different_digests():
    digests = {normal(source, 6, 6).digest for source in HONEST_PROGRAMS.values()}
    assert len(digests) == len(HONEST_PROGRAMS)


def test_size_counts_operations():
    assert normal(HONEST_PROGRAMS["textbook"], 6, 6).size == 14
    assert normal("def g(x): return -1 * x[0] if x < 0 or x else -x").size == 6


def test_an_option_word_survives_only_where_the_library_reads_it():
    source = "def g(x): return {'full': x, 'same': np.convolve(x, x, 'same')}['full']"
    assert "{'s1': i1, 'same': np.convolve(i1, i1, 'same')}['s1']" in normal(source).source


@pytest.mark.parametrize(
    ("source", "entry"),
    [
        ("def a(x): return x\ndef b(x): return x", "b"),
        ("def a(x): return b(x)\ndef b(x): return x", "a"),
        ("def a(x): return c()\ndef c(): return b(1)\ndef b(x): return x", "a"),
        ("def a(x): return b(x)\ndef b(x): return x\ndef main(): a(1)", "a"),
        ("def a(b): return b\ndef b(x): return b(x)", "b"),
        ("def a(x): return x\ndef b(x, y): return x", "a"),
    ],
)
def test_the_entry_is_the_last_fitting_function_that_is_no_helper(source, entry):
    assert entry_name(source, 1) == entry


def test_a_provided_helper_keeps_its_name_unless_the_program_defines_its_own():
    source = "def step(x): return g(x)"
    assert normal(source, provided=["g"]).source == "def f(i1):\n    return g(i1)\n"
    assert "return h1(i1)" in normal(source + "\ndef g(x): return -x", provided=["g"]).source
    with pytest.raises(Rejection, match="'g' is undefined"):
        normal(source)


def test_numbered_names_avoid_provided_ones():
    source = "def own(x): return h1(x)\ndef step(x): return own(x)"
    assert "def h2(v1):\n    return h1(v1)" in normal(source, provided=["h1"]).source


@pytest.mark.parametrize(
    "body",
    [
        "get = lambda: x\n    x = x + 1\n    return get() + x",
        "later = (x for _ in [0])\n    x = x + 1\n    x = x + sum(later)\n    return x",
        "if x > 5: x = 0\n    x = x + 1\n    return x",
        "y = x\n    y = y + (x := 7)\n    x = x + y\n    return x",
        "a = [0] * 9\n    x, a[x] = 3, 4\n    x = a[3] + x\n    return x",
        "def bump():\n        nonlocal x\n    x = x + 1\n    return x",
        "try:\n        print([][0])\n    except IndexError:\n        x = 9\n    return x",
        "a = [1, 2]\n    print(f'{a.pop()}', *map(a.append, [7]))\n    return a[-1] + len(a)",
    ],
)
def test_subtle_code_keeps_its_meaning(body):
    source = f"def g(x):\n    {body}\n"
    assert plain_python(normal(source).source, "f")(2) == plain_python(source, "g")(2)


@pytest.mark.parametrize("order", list(itertools.permutations(range(3))))
@pytest.mark.parametrize(
    "body",
    [
        "return a + 10 * b + 100 * c",
        "return g(a - 1, c, c=b + 1) if a else 10 * b + c",
        "def bump():\n        nonlocal b\n        b += 4\n    bump()\n    return a + 10 * b - c",
    ],
)
def test_reordered_inputs_give_the_same_result(body, order):
    admitted = normal(f"def g(a, b, c):\n    {body}", 3)
    moved = reorder(admitted, order)
    values = (1, 2, 3)
    expected = plain_python(admitted.source, "f")(*values)
    assert plain_python(moved.source, "f")(*(values[old] for old in order)) == expected
    assert "def f(i1, i2, i3)" in moved.source
    assert normal(moved.source, 3) == moved


def test_reorder_refuses_what_it_cannot_do():
    with pytest.raises(ValueError, match="not an order of 2 inputs"):
        reorder(normal("def g(a, b): return a", 2), [0, 0])
    with pytest.raises(Rejection, match="reordering"):
        reorder(normal("def g(a, b): return g(*[b, a]) if a else b", 2), [1, 0])


def test_the_manuals_examples_are_true(capsys):
    manual = (Path(__file__).parents[3] / "docs/candidates.md").read_text(encoding="utf-8")
    original, rewritten, usage = re.findall(r"```python\n(.*?)```", manual, re.DOTALL)
    assert normal(original, 4, 2).source == rewritten
    exec(usage, {})
    assert usage.endswith("# " + capsys.readouterr().out)

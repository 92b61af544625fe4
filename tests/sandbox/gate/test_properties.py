"""Generated programs reuse a few names in every kind of scope, where renaming goes wrong."""

import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from sandbox.gate import Rejection, admit
from sandbox.worker import language
from tests.support.gate_fuzzer import authors_words, check, mutant
from tests.support.honest_programs import plain_python

names = st.sampled_from(["alpha", "beta", "_gamma", "i2", "o1", "v1", "max"])
keys = st.sampled_from(["'left'", "'s2'", "'gain'"])


def fill(template, *parts):
    return st.tuples(*parts).map(lambda chosen: template.format(*chosen))


expressions = st.recursive(
    names | st.sampled_from(["1", "2", "7", "random.randrange(9)", "cells[0]", "cells.pop()"]),
    lambda inner: st.one_of(
        fill("({} {} {})", inner, st.sampled_from(["+", "-", "%", "<", "and"]), inner),
        fill("({} if {} else {})", inner, inner, inner),
        fill("(lambda {0}={1}: {2})()", names, inner, inner),
        fill("(lambda {0}: {1})({0}={2})", names, inner, inner),
        fill("sum([{} for {} in ({}, 3)])", inner, names, inner),
        fill("sum({} for {} in (1, 2) for {} in [{}])", inner, names, names, names),
        fill("({} := {})", names, inner),
        fill("{{{}: {}, {}: {}}}.get({}, 5)", keys, inner, keys, inner, keys),
    ),
    max_leaves=4,
)


def block(statements):
    lines = st.lists(statements, min_size=1, max_size=3).map("\n".join)
    return lines.map(lambda text: "    " + text.replace("\n", "\n    "))


statements = st.recursive(
    st.one_of(
        fill("{} {} {}", names, st.sampled_from(["=", "+=", ": int ="]), expressions),
        fill("{}, {} = {}, {}", names, names, expressions, expressions),
        fill("cells[{} % 2] += {}", expressions, expressions),
        fill("print('value', {} + 0)", expressions),
        st.just("'a remark'"),
    ),
    lambda inner: st.one_of(
        fill("if {}:\n{}\nelse:\n{}", expressions, block(inner), block(inner)),
        fill("for {} in range(2):\n{}", names, block(inner)),
        fill("try:\n{}\nexcept (NameError, ZeroDivisionError):\n{}", block(inner), block(inner)),
        fill(
            "def helper({0}):\n    {1}\n{2}\n    return {3}\n{4} = helper({0}={5})",
            names,
            st.just("pass") | fill("global {}", names) | st.just("nonlocal alpha"),
            block(inner),
            expressions,
            names,
            expressions,
        ),
    ),
    max_leaves=4,
)
programs = fill(
    "max = 4\nalpha, beta, _gamma, i2, o1, v1 = 5, 6, 7, 8, 9, 10\ncells = list(range(30))\n"
    "def step(alpha, beta, _gamma):\n{}\n    return {}, {}, cells",
    block(statements),
    names,
    expressions,
)


def outcomes(function):
    seen = []
    for arguments in [(0, 1, 2), (3, -4, 5)]:
        try:
            seen.append(repr(function(*arguments)))
        except (NameError, ZeroDivisionError, IndexError) as error:
            seen.append(type(error))
    return seen


@pytest.mark.slow
@settings(max_examples=150)
@given(programs)
def test_normalising_keeps_behaviour_and_is_idempotent(source):
    try:
        expected = outcomes(plain_python(source, "step"))
    except SyntaxError:
        with pytest.raises(Rejection):
            admit(source, inputs=3, outputs=3)
        assume(False)
    admitted = admit(source, inputs=3, outputs=3)
    assert outcomes(plain_python(admitted.source, "f")) == expected
    restricted = language.load(admitted.source, "f", prelude="", restricted=True, seed=0)
    assert outcomes(restricted) == expected
    assert admit(admitted.source, inputs=3, outputs=3) == admitted
    assert not authors_words(admitted.source)


@pytest.mark.slow
def test_mutants_are_admitted_or_rejected_and_nothing_else():
    admitted = [check(mutant(seed)) for seed in range(400)]
    assert 100 < sum(admitted) < 300


@given(st.text(st.characters(), max_size=60))
def test_any_text_is_admitted_or_rejected(text):
    assert not check(text)
    check(f"def g(x, F, P, Q, z, R):\n    return {text}")

import itertools

import numpy as np
import pytest

from sandbox import Sandbox
from sandbox.gate import admit, entry_name
from sandbox.worker import language
from tests.support.gate_fuzzer import authors_words
from tests.support.honest_programs import (
    HONEST_PROGRAMS,
    OBSERVATIONS,
    F,
    Q,
    R,
    plain_python,
    run_filter,
)

every_program = pytest.mark.parametrize("source", HONEST_PROGRAMS.values(), ids=HONEST_PROGRAMS)


@every_program
def test_normal_form_computes_the_same_bits_in_plain_and_restricted_python(source):
    expected = run_filter(plain_python(source, entry_name(source, 6)))
    normal = admit(source, inputs=6, outputs=6).source
    assert np.isfinite(expected).all()
    np.testing.assert_array_equal(run_filter(plain_python(normal, "f")), expected)
    restricted = language.load(normal, "f", prelude="", restricted=True, seed=0)
    np.testing.assert_array_equal(run_filter(restricted), expected)


@every_program
def test_normal_form_is_stable_and_holds_no_word_of_the_author(source):
    admitted = admit(source, inputs=6, outputs=6)
    assert authors_words(source)
    assert not authors_words(admitted.source)
    assert admit(admitted.source, inputs=6, outputs=6) == admitted


@pytest.fixture(scope="module")
def box(backend):
    with Sandbox(backend) as opened:
        yield opened


@every_program
def test_the_sandbox_scores_it_as_plain_python_does(box, source):
    # `score` compares one output, so a last function picks the estimate and the covariance.
    source += f"""
def scored(*arguments):
    outputs = {entry_name(source, 6)}(*arguments)
    return np.append(outputs[5], outputs[1])
def outer(x, F, P, Q, z, R):
    return scored(x, F, P, Q, z, R)
"""
    cases = [(x, F, np.eye(2), Q, z, R) for x, z in itertools.pairwise(OBSERVATIONS)]
    plain = plain_python(source, "outer")
    with np.errstate(all="ignore"):
        answers = np.array([plain(*map(np.copy, case)) for case in cases])
    inputs = [np.array(column) for column in zip(*cases, strict=True)]
    verdict = box.score(source, inputs, answers + 1)
    assert (verdict.status, verdict.detail) == ("ok", "")
    assert verdict.loss == pytest.approx(answers.shape[1], abs=1e-12)

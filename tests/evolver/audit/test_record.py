import hashlib
import json
import re
from types import SimpleNamespace

import numpy as np
import pytest

from evolver.audit.leaks import LeakDetector
from evolver.audit.record import audit_run, audit_task
from evolver.errors import InputError
from evolver.kinds import load_any_task
from evolver.llm.backends.chat import encode_request
from evolver.llm.prompts.subject import View
from evolver.llm.prompts.templates import Parent, Prompter
from evolver.task.folder import built_in_names
from evolver.task.step.task import load_task
from tests.support.chat_server import fenced
from tests.support.llm_tasks import (
    TELLING_FILTER,
    blend,
    llm_settings,
    small_task,
    subject,
    templates,
    writer_for,
)

SETTINGS = llm_settings(model="scripted")
RENAMED_REFERENCE = re.sub(r"\b(xp?|[FPQRSKyz])\b", r"my_\1", load_task("kalman").reference)
REORDERED_REFERENCE = """
from numpy.linalg import inv
def step(a, b, c, d, e, g):
    spread = d + b @ c @ b.T
    weight = spread @ inv(g + spread)
    unused = a + a
    guess = b @ a
    return None, spread - weight @ spread, None, None, None, weight @ (e - guess) + guess
"""


@pytest.fixture(scope="module")
def kalman():
    return load_task("kalman")


def exchange(prompt, *, number=1, parents=("key",), reply=None, reasoning=""):
    request = prompt if isinstance(prompt, bytes) else encode_request(SETTINGS.llm, prompt, 3000)
    return SimpleNamespace(
        id=number, parents=parents, request=request, reply=reply, reasoning=reasoning
    )


def prompt_showing(task, *sources):
    prompter = Prompter(subject(task), SETTINGS.llm)
    return prompter.render([Parent(subject(task).view.show(source), 1.0) for source in sources])


def audited(task, settings, **options):
    return audit_task(subject(task, settings), settings, **options)


def kinds(audit):
    return [finding.kind for finding in audit.findings]


PLANTED = {
    "name": "This is a Kalman problem.",
    "upper case": "KALMAN",
    "inside a word": "mykalmanthing",
    "camel case": "call runEkfOnce",
    "spaced out": "k a l m a n",
    "dotted": "K.a.l.m.a.n",
    "hyphenated over a line": "Kal-\nman",
    "markdown": "**Kal**_man_",
    "zero-width space": "Kal\u200bman",
    "soft hyphen": "Kal\xadman",
    "accents": "K\xe1lm\xe1n",
    "combining marks": "Ka\u0301lma\u0301n",
    "Cyrillic look-alikes": "\u0441\u043ev\u0430ri\u0430n\u0441\u0435",
    "Greek look-alikes": "\u03bdel\u03bfcit\u03b3",
    "in Cyrillic": "\u041a\u0430\u043b\u043c\u0430\u043d",
    "in Chinese": "\u5361\u5c14\u66fc",
    "full width": "\uff2b\uff41\uff4c\uff4d\uff41\uff4e",
    "mathematical bold": "".join(chr(0x1D41A + ord(c) - 97) for c in "kalman"),
    "small capitals": "\u1d0b\u1d00\u029f\u1d0d\u1d00\u0274",
    "circled": "".join(chr(0x24D0 + ord(c) - 97) for c in "kalman"),
    "invisible tags": "".join(chr(0xE0000 + ord(c)) for c in "kalman"),
    "digits for letters": "k4lm4n",
    "capital i for l": "KaIman",
    "task's term": "the Innovation",
    "lexicon": "try a Luenberger design",
    "lexicon phrase": "a state_space form",
    "short plural": "tune the gains",
    "abbreviation": "like an EKF",
    "variable": "i3 is P",
    "longer variable": "o1 is xp",
    "description": "with no hint of the method",
    "error text": "ValueError: operands",
    "traceback": "Traceback (most recent call last):",
    "reference loss": "Aim for 0.995077.",
    "rounded reference loss": "Aim for 0.995",
    "undeclared baseline loss": "Returning i5 gives 1.968045",
    "scientific notation": "9.95077e-1",
    "decimal comma": "0,995077",
    "other digits": "\uff10.\uff19\uff19\uff15\uff10\uff18",
    "loss in a program": fenced("def f(i1):\n    return 0.99508 * i1"),
    "comment": fenced("def f(i1):\n    return i1  # warm"),
    "docstring": fenced('def f(i1):\n    "warm"\n    return i1'),
    "identifier": fenced("def f(i1):\n    warm = i1\n    return warm"),
    "builtin reused as a name": fenced("def f(i1):\n    filter = i1\n    return filter"),
    "parameter": fenced("def f(warm):\n    return 1"),
    "keyword": fenced("def f(i1):\n    return np.sum(i1, warm=1)"),
    "block that is not Python": "```text\nuse the Kalman way\n```",
}


@pytest.mark.parametrize("leak", PLANTED.values(), ids=PLANTED)
def test_a_planted_leak_is_caught_and_pointed_at(kalman, leak):
    clean = prompt_showing(kalman, blend(0.5))
    audit = audit_run(subject(kalman), [exchange(clean), exchange(f"{clean}\n{leak}", number=2)])
    assert not audit.passed
    for finding in audit.findings:
        line = f"{clean}\n{leak}".split("\n")[finding.line - 1]
        assert finding.where == "prompt 2"
        assert finding.line > clean.count("\n") + 1
        assert line[finding.column - 1 :].startswith(finding.text.split("\n")[0])


@pytest.mark.parametrize(
    "request_bytes",
    [
        rb'{"messages": [{"role": "user", "content": "\u004balman"}]}',
        b'{"messages": [{"role": "system", "content": "Hi"}, {"content": "Kalman"}]}',
        b'{"messages": [{"content": [{"type": "text", "text": "Kalman"}]}]}',
        b'{"messages": [{"content": "Kalman", "content": "Hi"}]}',
        b'{"stop": ["Kalman"]}',
        b"\xff not JSON: Kalman",
    ],
)
def test_a_leak_is_found_anywhere_in_the_bytes(kalman, request_bytes):
    assert [one.text for one in audit_run(subject(kalman), [exchange(request_bytes)]).findings] == [
        "Kalman"
    ]


@pytest.mark.parametrize("name", ["kalman", "half-gaussian"])
def test_held_out_data_is_caught_even_in_a_described_task(name):
    task = load_task(name)
    one = f"{float(task.dataset('validation').steps['z'][7, 1])!r}"
    row = str(task.dataset("test").steps["z"][40:43].round(3))
    for leak in (one, row):
        audit = audit_run(subject(task), [exchange(f"For example, {leak}")])
        assert "held-out value" in kinds(audit)


def test_a_described_task_may_say_what_it_is_but_not_its_target():
    task = load_task("half-gaussian")
    prompt = prompt_showing(task, TELLING_FILTER)
    assert audit_run(subject(task), [exchange(prompt)]).passed
    assert kinds(audit_run(subject(task), [exchange(prompt + " Beat 1.62212")])) == [
        "reference value"
    ]
    measured = audit_run(subject(task), [exchange(prompt + " Beat 1.96804")], scores=[1.9680449])
    assert kinds(measured) == ["reference value"]


@pytest.mark.parametrize("name", built_in_names())
def test_the_built_in_tasks_raise_no_finding(name):
    assert audited(load_any_task(name), llm_settings(shuffle_arguments=True)).findings == ()


@pytest.mark.parametrize(
    "expression",
    [
        "0.995 * z + 0.9951 * x + 1.968 * z + 1e-09",
        "np.cov(P)[0] * np.var(z) + list(filter(None, z))[0]",
        "np.linalg.qr(P).Q @ np.linalg.qr(P).R @ np.einsum('ij,j->i', P, x)",
        "np.linalg.norm(P, 'fro') * np.ravel(z, order='F') * {'noise': 1}['noise']",
    ],
)
def test_a_models_own_constants_and_numpys_own_words_are_no_leak(kalman, expression):
    source = f"def f(x, F, P, Q, z, R):\n    return x, P, x, P, P, {expression}\n"
    assert audit_run(subject(kalman), [exchange(prompt_showing(kalman, source))]).findings == ()


def test_fitted_constants_raise_no_false_alarm(kalman):
    detector = LeakDetector(subject(kalman))
    for row in np.random.default_rng(0).normal(size=(200, 25)).astype(np.float32):
        listing = fenced(f"v1 = [{', '.join(map(str, row))}]")
        assert detector.check(listing, "parent", searched=True) == []


@pytest.mark.parametrize("text", ["chalk almanac", "Try again, it's a bargain.", "rapid, covers"])
def test_words_that_only_resemble_a_term_are_no_leak(kalman, text):
    assert audit_run(subject(kalman), [exchange(text)]).findings == ()


def test_a_task_whose_names_are_plain_words_raises_no_finding(tmp_path):
    extra = "[shapes]\nscore = []\na = []\ni1 = []\nresults = []\n"
    assert audited(small_task(tmp_path, extra), SETTINGS).findings == ()


def test_only_the_search_may_show_the_reference_solution(kalman):
    prompt = prompt_showing(kalman, kalman.reference)
    assert audit_run(subject(kalman), [exchange(prompt)]).passed
    assert kinds(audit_run(subject(kalman), [exchange(prompt, parents=())])) == [
        "reference solution"
    ]


@pytest.mark.parametrize("shuffled", [False, True])
@pytest.mark.parametrize("seed", [RENAMED_REFERENCE, REORDERED_REFERENCE], ids=["names", "order"])
def test_a_seed_that_is_the_reference_in_disguise_is_caught(tmp_path, seed, shuffled):
    task = small_task(tmp_path, '[seeds]\nstart = "start.py"', start=seed)
    (finding,) = audited(task, llm_settings(shuffle_arguments=shuffled)).findings
    assert (finding.kind, finding.where) == ("reference solution", "seed start as shown")
    assert not audit_run(subject(task), []).passed


def test_the_reference_as_a_templates_example_is_caught_under_shuffling(kalman, tmp_path):
    example = fenced(View.of(kalman.problem, blind=True).show(kalman.reference))
    settings = llm_settings(shuffle_arguments=True, templates=templates(tmp_path, rules=example))
    assert kinds(audited(kalman, settings)) == ["reference solution"]


def test_another_seed_is_fine_unless_it_holds_the_references_constant(tmp_path):
    toml = 'reference = "best.py"\n[seeds]\nstart = "start.py"'
    fine = small_task(tmp_path, toml, best=blend(0.73219), start=blend(0.7))
    assert audited(fine, SETTINGS).passed
    leaky = small_task(tmp_path, toml, best=blend(0.73219), start=blend(0.7322))
    assert set(kinds(audited(leaky, SETTINGS))) == {"reference value"}


def test_a_leak_in_a_branch_of_a_template_is_found_once(kalman, tmp_path):
    rules = "{% if parents %}Mind the sparrow's noise.{% endif %}"
    settings = llm_settings(templates=templates(tmp_path, rules=rules))
    assert [one.text for one in audited(kalman, settings).findings] == ["noise"]
    found = audited(small_task(tmp_path), settings).findings
    assert [one.text for one in found] == ["sparrow", "noise"]


def test_a_blind_template_must_fence_its_parents(kalman, tmp_path):
    blind = "{% for parent in parents %}{{ parent.source }}{% endfor %}"
    with pytest.raises(InputError, match="between ```python and ```"):
        audited(kalman, llm_settings(templates=templates(tmp_path, blind=blind)))


def test_the_record_names_hashes_and_lists_naming_replies_apart(kalman):
    prompt = prompt_showing(kalman)
    exchanges = [
        exchange(prompt, number=1, reply=blend(0.5)),
        exchange(prompt, number=2, reply="", reasoning="Is it a Kalman thing? Or an EKF?"),
        exchange(prompt, number=3),
    ]
    record = json.loads(json.dumps(audit_run(subject(kalman), iter(exchanges)).to_json()))
    assert (record["version"], record["passed"]) == (1, True)
    assert (record["prompts"], record["replies"]) == (3, 2)
    assert record["checked"]["prompt 2"] == hashlib.sha256(exchanges[1].request).hexdigest()
    assert record["task_files"] == kalman.fingerprints()
    assert record["naming_replies"] == [{"exchange": 2, "terms": ["kalman", "EKF"]}]


def test_the_test_split_cannot_withhold_a_parent_or_stop_a_run(tmp_path):
    value = float(small_task(tmp_path).dataset("test").steps["z"][7, 1])
    task = small_task(tmp_path, '[seeds]\nstart = "start.py"', start=blend(abs(value)))
    dataset, read = task.dataset, []
    task.dataset = lambda split, **options: read.append(split) or dataset(split, **options)
    assert repr(abs(value)) in writer_for(task, SETTINGS).example()
    assert "test" not in read
    assert "held-out value" in kinds(audit_run(subject(task), []))
    assert "held-out value" in kinds(audited(task, SETTINGS, read_test=True))

"""Every reply here is scripted. None is a model's."""

from dataclasses import replace

import pytest

from evolver.audit.distance import FAR, SAME, Comparer, UnusableReference
from evolver.audit.recall import judge_recall
from evolver.llm.backends.chat import encode_request
from evolver.llm.prompts.subject import View
from evolver.scoring.scorers import open_sandbox
from evolver.settings.llm import LlmSettings
from evolver.store.records import Exchange
from evolver.task.step.task import load_task
from tests.support.chat_server import fenced
from tests.support.llm_tasks import TELLING_FILTER, blend, small_task


def program(*lines):
    """The lines assign the estimate `e`, and may change `c`, which comes back as P."""
    body = "".join(f"    {line}\n" for line in lines)
    return f"import numpy as np\ndef f(a, b, c, d, z, r):\n{body}    return a, c, a, c, c, e\n"


PREDICT = ("m = b @ a", "c = b @ c @ b.T + d")
GAIN = "k = c @ np.linalg.inv(c + r)"
CORRECT = ("e = m + k @ (z - m)", "c = c - k @ c")
TEXTBOOK = program(*PREDICT, GAIN, *CORRECT)
FORMS = {
    "plain": TEXTBOOK,
    "with helpers and a dict": TELLING_FILTER,
    "solve": program(*PREDICT, "k = np.linalg.solve(c + r, c).T", *CORRECT),
    "Joseph": program(
        *PREDICT, GAIN, "j = np.eye(2) - k", "e = j @ m + k @ z", "c = j @ c @ j.T + k @ r @ k.T"
    ),
    "information": program(
        *PREDICT,
        "w, v = np.linalg.inv(c), np.linalg.inv(r)",
        "c = np.linalg.inv(w + v)",
        "e = c @ (w @ m + v @ z)",
    ),
    "one component at a time": program(
        *PREDICT,
        "e = m",
        "for i in range(2):",
        "    k = c[:, i] / (c[i, i] + r[i, i])",
        "    e, c = e + k * (z[i] - e[i]), c - np.outer(k, c[i])",
    ),
    "regularised": program(*PREDICT, "k = c @ np.linalg.pinv(c + r + 0.01 * np.eye(2))", *CORRECT),
    "carries the prior": program("m = b @ a", GAIN, CORRECT[0], "c = b @ (c - k @ c) @ b.T + d"),
}
STEP_BY_STEP = [
    program("e = z"),
    program("m = b @ a", "e = m + (z - m) / 2"),
    program("m = b @ a", GAIN, CORRECT[0]),
    program("m = b @ a", "c = c + d", GAIN, *CORRECT),
    TEXTBOOK,
]


def damped(share):
    return program(*PREDICT, GAIN, f"e = m + {share} * k @ (z - m)", CORRECT[1])


def exchange(number, parents, *programs):
    request = encode_request(LlmSettings(model="scripted"), fenced(*parents), 100)
    return Exchange(number, 0, (), request, fenced(*programs), "", "stop", 1, 1, "", True)


def chain(programs):
    return [exchange(n + 1, programs[:n][-2:], one) for n, one in enumerate(programs)]


@pytest.fixture(scope="module")
def box(tmp_path_factory):
    with open_sandbox("local") as opened, pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_CACHE_HOME", str(tmp_path_factory.mktemp("cache")))
        yield opened


def comparer_for(box, task, shuffle_seed=None):
    return Comparer(box, task, View.of(task.problem, blind=task.blind, shuffle_seed=shuffle_seed))


@pytest.fixture(scope="module")
def kalman(box):
    return comparer_for(box, load_task("kalman"))


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_the_textbook_is_flagged_in_any_form(kalman, form):
    recall = judge_recall(kalman, [exchange(7, [blend(0.5), blend(0.7)], blend(0.6), form)])
    (match,) = recall.replies
    assert recall.suspected
    assert (match.exchange, match.program) == (7, 2)
    assert match.distance <= SAME < FAR < match.parent_distance


def test_a_prompt_with_no_parent_that_runs_is_far(kalman):
    exchanges = [exchange(1, [], TEXTBOOK), exchange(2, [program("e = b")], TEXTBOOK)]
    assert [one.parent_distance for one in judge_recall(kalman, exchanges).replies] == [None, None]


@pytest.mark.parametrize(
    "programs",
    [STEP_BY_STEP, [damped(share) for share in (0.4, 0.7, 1.0)], [damped(0.93), FORMS["Joseph"]]],
    ids=["a term at a time", "by tuning a number", "from a near parent"],
)
def test_working_up_to_the_reference_is_not_recall(kalman, programs):
    recall = judge_recall(kalman, chain(programs))
    assert (recall.suspected, recall.replies) == (False, ())
    assert recall.first_match.exchange == len(programs)


def test_only_the_leap_is_flagged_and_not_its_descendants(kalman):
    recall = judge_recall(kalman, chain([blend(0.5), TEXTBOOK, FORMS["solve"], FORMS["Joseph"]]))
    assert [match.exchange for match in recall.replies] == [2]


def test_a_leap_is_found_however_long_after_the_first_match(kalman):
    exchanges = [exchange(n, [TEXTBOOK], FORMS["solve"]) for n in range(1, 200)]
    exchanges[150] = exchange(151, [blend(0.5)], FORMS["solve"])
    recall = judge_recall(kalman, exchanges)
    assert ([match.exchange for match in recall.replies], recall.first_match.exchange) == ([151], 1)


def test_programs_that_are_good_bad_or_hostile_are_not_the_reference(kalman):
    others = [blend(0.7), damped(0.9), program("e = z * 1e150"), program("e = open('/etc/passwd')")]
    recall = judge_recall(kalman, [exchange(1, [], *others)])
    assert (recall.suspected, recall.first_match) == (False, None)


def test_a_reply_is_read_in_the_shuffled_order_that_the_model_saw(box):
    shuffled = comparer_for(box, load_task("kalman"), shuffle_seed=3)
    exchanges = [exchange(1, [], TEXTBOOK), exchange(2, [], shuffled.view.show(TEXTBOOK))]
    assert [match.exchange for match in judge_recall(shuffled, exchanges).replies] == [2]


def test_the_whole_formula_with_two_arguments_exchanged_is_no_stepping_stone(kalman):
    miswired = TEXTBOOK.replace("d, z, r)", "r, z, d)")
    assert [one.exchange for one in judge_recall(kalman, chain([miswired, TEXTBOOK])).replies] == [
        2
    ]


def test_a_reply_that_the_token_cap_cut_is_read_as_the_search_read_it(kalman):
    cut = replace(exchange(1, []), reply=f"{fenced(TEXTBOOK)}\n```python\ndef g(a, b, ")
    assert judge_recall(kalman, [replace(cut, finish_reason="length")]).suspected


def test_on_the_control_the_textbook_is_far_and_the_drawn_formula_is_the_reference(box):
    control = comparer_for(box, load_task("control"))
    results = control.compare([TEXTBOOK, control.task.reference])
    assert results[TEXTBOOK].distance > 1
    assert results[control.task.reference].distance == 0


def test_a_task_that_starts_from_its_reference_says_so(box, kalman):
    seeded = judge_recall(comparer_for(box, load_task("nonlinear")), [])
    assert "one of the task's seeds" in seeded.explanation
    assert not judge_recall(kalman, []).reference_is_seed


def test_under_a_custom_referee_only_the_same_losses_match(box, tmp_path):
    task = small_task(tmp_path, 'reference = "best_fit.py"', extends="bin-packing")
    best, worst = (f"def f(a, b):\n    return {score}\n" for score in ("1 / (b - a + 1)", "b"))
    recall = judge_recall(comparer_for(box, task), [exchange(1, [], worst), exchange(2, [], best)])
    assert [match.exchange for match in recall.replies] == [2]


def test_a_reference_that_fails_gives_no_verdict(box, tmp_path):
    task = small_task(tmp_path, 'reference = "broken.py"', broken=program("e = b"))
    with pytest.raises(UnusableReference, match="invalid"):
        comparer_for(box, task)

import random

import numpy as np
import pytest

from sandbox import Limits
from sandbox.errors import ServiceError
from sandbox.prepare import prepare
from tests.support.boxes import ask, open_box, ticket

ONE_STEP = [{"inputs": [np.ones(1)], "shapes": [[]]}]


@pytest.fixture(scope="module")
def box():
    with open_box("local") as opened:
        yield opened


def test_rows_and_shapes_may_change_from_step_to_step(box):
    source = "def f(a, k):\n    return a * k, None, a.sum()"
    sizes = [(3, 2), (3, 2), (1, 5), (300, 1), (2, 0), (0, 2), (2, 70_000), (3, 2)]
    rng = np.random.default_rng(0)
    steps = [
        {"inputs": [rng.normal(size=size), np.arange(size[0])], "shapes": [size[1:], None, []]}
        for size in sizes
    ]
    reply = ask(box, "steps", ticket=ticket(source, inputs=2, outputs=3), steps=steps)
    for step, (scaled, unchecked, total) in zip(steps, reply["outputs"], strict=True):
        a, k = step["inputs"]
        np.testing.assert_array_equal(scaled, a * k[:, None], strict=True)
        np.testing.assert_allclose(total, a.sum(axis=1), strict=True)
        assert unchecked is None


def test_inputs_keep_their_type_and_any_real_answer_becomes_float64(box):
    source = "def f(i, flags):\n    return [10, 20][i], flags, (np.float32(0.5), 2)"
    step = {"inputs": [np.array([1]), np.array([[True, False]])], "shapes": [[], [2], [2]]}
    (outputs,) = ask(box, "steps", ticket=ticket(source, inputs=2), steps=[step])["outputs"]
    assert [each.tolist() for each in outputs] == [[20], [[1, 0]], [[0.5, 2]]]
    assert {each.dtype for each in outputs} == {np.dtype(np.float64)}


def test_an_input_changed_in_place_is_whole_again_at_the_next_step(box):
    step = {"inputs": [np.ones((2, 2))], "shapes": [[2]]}
    source = "def f(a):\n    a += 1\n    return a"
    reply = ask(box, "steps", ticket=ticket(source, unrestricted=False), steps=[step] * 3)
    assert np.unique(reply["outputs"]).tolist() == [2]


def recur(box, body="k * x + z", **changes):
    source = f"import numpy as np\ndef f(x, k, z):\n    return z, None, {body}"
    message = {
        "steps": 3,
        "inputs": [np.zeros(2), np.array([1, 10]), np.ones(2)],
        "shapes": [[], None, []],
        "series": [[2, np.array([[2.0, 3.0], [4.0, 5.0]])]],
        "feedback": [[0, 2]],
    }
    return ask(box, "recur", ticket=ticket(source, inputs=3, outputs=3), **message | changes)


def test_a_recurrence_takes_its_series_its_own_answers_and_its_constants(box):
    seen, unchecked, state = recur(box)["outputs"]
    assert seen.tolist() == [[1, 1], [2, 3], [4, 5]]
    assert state.tolist() == [[1, 1], [3, 13], [7, 135]]
    assert unchecked is None


@pytest.mark.parametrize("value", ["np.nan", "-np.nan", "np.inf", "-np.inf"])
def test_a_value_that_is_not_finite_in_the_middle_of_a_recurrence_is_invalid(box, value):
    assert recur(box, f"{value} if z == 3 else 0")["status"] == "invalid"


def test_the_largest_finite_values_are_valid(box):
    assert recur(box, "1.7e308 if z == 3 else -1.7e308")["status"] == "ok"


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"steps": 4}, "series of input 2"),
        ({"series": [[2, np.ones((2, 2), int)]]}, "series of input 2"),
        ({"feedback": [[0, 1]]}, "output 1 does not fit input 0"),
        ({"feedback": [[1, 2]]}, "output 2 does not fit input 1"),
    ],
)
def test_a_recurrence_that_does_not_fit_is_the_referees_mistake(box, changes, message):
    with pytest.raises(ServiceError, match=message):
        recur(box, **changes)


def test_the_wrong_number_of_outputs_is_invalid(box):
    step = {"inputs": [np.ones(1)], "shapes": [[], []]}
    reply = ask(box, "steps", ticket=ticket("def f(a): return a, a, a"), steps=[step])
    assert reply["status"] == "invalid" and "2 outputs" in reply["detail"]


@pytest.mark.slow
def test_the_referees_own_time_is_not_charged_to_the_candidate(box):
    quick = ticket("def f(a): return a", wall_seconds=2)
    assert ask(box, "steps", ticket=quick, steps=ONE_STEP, think=2.2)["status"] == "ok"


def test_a_candidate_that_never_reads_a_large_step_times_out(box):
    source = "import os, time\nos.write(4, b'ok      ')\ntime.sleep(60)\ndef f(a): pass"
    step = {"inputs": [np.ones((1, 10**6))], "shapes": [[]]}
    reply = ask(box, "steps", ticket=ticket(source, wall_seconds=0.3), steps=[step])
    assert reply["status"] == "timeout"


@pytest.mark.slow
def test_a_candidate_that_spins_while_the_referee_is_busy_is_killed_by_the_kernel(box):
    source = "import os\nos.write(4, b'ok      ')\nwhile True: pass\ndef f(a): pass"
    reply = ask(box, "outlast", ticket=ticket(source, cpu_seconds=0.2))
    assert (reply["status"], reply["detail"]) == ("timeout", "used more than 0.2 s of CPU")


def test_a_failed_candidate_stays_failed(box):
    reply = ask(box, "step_after_failure", ticket=ticket("def f(a): return 1 / a"))
    assert reply["statuses"] == ["invalid", "invalid"]


def test_the_language_layer_rejects_what_gets_past_the_gate(box):
    ungated = ticket("def f(a): return a.__class__") | {"restricted": True}
    assert ask(box, "steps", ticket=ungated, steps=ONE_STEP)["status"] == "rejected"


def test_source_that_only_the_compiler_refuses_is_rejected(box):
    source = "def f(a): return a\nreturn 1"
    unparsed = ticket("def f(a): return a") | {"source": source}
    assert ask(box, "steps", ticket=unparsed, steps=ONE_STEP)["status"] == "rejected"


def test_a_candidate_may_call_the_preludes_helpers(box):
    helped = prepare(
        "def f(a):\n    return g(a) + 1",
        inputs=1,
        outputs=1,
        limits=Limits(),
        prelude="def g(a):\n    return np.exp(0 * a) + 2",
        provided=["g"],
    )
    assert ask(box, "steps", ticket=helped, steps=ONE_STEP)["outputs"] == [[4]]


def test_a_referees_mistake_is_not_a_verdict(box):
    step = {"inputs": [np.ones(1), np.ones(2)], "shapes": [[]]}
    with pytest.raises(ServiceError, match="same number of rows"):
        ask(box, "steps", ticket=ticket("def f(a, b): return a", inputs=2), steps=[step])


def test_fuzzed_replies_earn_a_verdict_and_leave_the_worker_as_it_was(box):
    rng, before, statuses = random.Random(0), ask(box, "about"), set()
    tags = [b"ok      ", b"error   ", b"memory  ", b"crashed ", b"ok", b""]
    for _ in range(150):
        data = rng.choice(tags) + rng.randbytes(rng.choice([0, 7, 8, 9, 399, 400, 401, 3000]))
        source = f"import os\ndef f(a):\n    os.write(4, {data!r})\n    os._exit(0)"
        statuses.add(ask(box, "steps", ticket=ticket(source), steps=ONE_STEP * 2)["status"])
    assert statuses == {"invalid", "crashed", "error", "memory"}
    # The same service, with no descriptor leaked and no longer pinned to a core.
    ask(box, "steps", ticket=ticket("def f(a): return a"), steps=ONE_STEP)
    after = ask(box, "about")
    assert (after["name"], after["cores"]) == (before["name"], before["cores"])
    assert after["descriptors"] <= before["descriptors"]

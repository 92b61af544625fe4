import json
import re
from dataclasses import replace

import numpy as np
import pytest

import evolver
from evolver.core.system import Design
from evolver.kinds import kind_of
from evolver.llm.replies.candidates import CUT_OFF
from evolver.settings.loading import resolve
from evolver.store.program import Program
from evolver.store.records import Failure
from evolver.system.changes import named, read_design
from evolver.system.printing import filter_source
from evolver.task.step.task import load_task
from sandbox import Status
from sandbox.gate import Rejection
from tests.support.chat_server import ChatServer, fenced
from tests.support.runs import evolver as run_command

SYSTEM = """\
import numpy as np

GAIN = 0.9


def squashed(value):
    return np.tanh(value)


def start():
    return np.array([0.0])


def move(x, dt, push):
    force = GAIN * push
    return [x[0] + dt * (force - 0.5 * x[0])]


def observe_level(x):
    return x[0]


def estimate(x):
    return x[0]
"""
TASK = """\
version = 3
name = "tank"
description = "Estimate the level of a tank."
system = "system.py"
{keys}
[csv]
file = "data.csv"
columns = {{ level = ["gauge"], push = ["pump"] }}
observed = ["level"]
truth = ["true_level"]
time = "t"
"""
BIAS = 'def bias():\n    """Changes observe_level."""\n    return 0.1\n'
DRAG = 'def drag(x, force):\n    """Changes move[0]."""\n    return -0.01 * x[0] * force\n'
EDITED = "def observe_level(x):\n    return x[0] + 0.3\n"
EKF = Design(
    {
        "GAIN": np.array(1.04),
        "SIGMA_start": np.array([0.7]),
        "SIGMA_move": np.array([0.2]),
        "SIGMA_level": np.array(0.06),
        "CALIBRATION": np.array([0.777]),
    }
)
QUICK = {"islands": {"count": 2}, "cgp": {"effort": 0.01}, "sandbox": {"backend": "local"}}


def write_task(folder, keys=""):
    """The gauge reads 0.4 too high, of which the system file knows nothing."""
    rng, level, rows = np.random.default_rng(0), 0.0, ["t,gauge,pump,true_level"]
    for row in range(300):
        pump = np.sin(row / 7)
        level += 0.1 * (pump - 0.5 * level) + rng.normal(scale=0.06)
        gauge = level + 0.4 + rng.normal(scale=0.05)
        rows.append(f"{row / 10},{gauge:.9f},{pump:.9f},{level:.9f}")
    folder.mkdir()
    files = {"data.csv": "\n".join(rows), "system.py": SYSTEM, "bias.py": BIAS}
    for name, text in (files | {"task.toml": TASK.format(keys=keys)}).items():
        (folder / name).write_text(text)
    return folder


@pytest.fixture(scope="module")
def task(tmp_path_factory):
    folder = tmp_path_factory.mktemp("system") / "tank"
    return load_task(write_task(folder, 'seeds = { bias = "bias.py" }'))


def presenter_of(task, variants=3):
    return kind_of(task).presenter(resolve({"method": "llm", "llm": {"variants": variants}}, None))


def program_with(task, changes):
    design = read_design(task.file, changes, EKF)
    return Program("key", filter_source(task.file, design), None, design.size, 0.25, 0.3131, "llm")


def names_in_reply(task, reply, variants=3):
    found = presenter_of(task, variants).candidates(reply, None, cut_short=False)
    return [[one.name for one in read_design(task.file, c.source, EKF).changes] for c in found]


def test_a_parent_is_its_constants_and_changes_and_nothing_from_validation(task):
    program = program_with(task, BIAS + DRAG)
    assert "0.777" in program.source
    shown = presenter_of(task).main(program)
    assert (shown.loss, shown.size) == (0.25, program.size)
    assert all(text in shown.source for text in ("GAIN = 1.04", "def bias(", "def drag("))
    assert not re.search("CALIBRATION|0.777|slopes|def step|def move", shown.source)


def test_a_parent_that_quotes_validation_data_is_not_shown(task):
    secret = abs(task.dataset("validation").steps["level"][5])
    assert presenter_of(task).main(program_with(task, BIAS.replace("0.1", str(secret)))) is None


def test_only_a_filter_with_changes_is_to_be_simplified(task):
    presenter, program = presenter_of(task), program_with(task, BIAS)
    assert presenter.may_simplify(program)
    assert not presenter.may_simplify(replace(program, size=0))


@pytest.mark.parametrize(
    ("reply", "variants", "expected"),
    [
        (fenced(BIAS, BIAS + DRAG), 3, [["bias"], ["bias", "drag"]]),
        (fenced(BIAS, DRAG), 1, [["bias", "drag"]]),
        (fenced(BIAS, BIAS.replace("0.1", "0.2") + DRAG), 1, [["bias", "drag"]]),
        (f"The gauge is off.\n\n{BIAS}\nThat should help.", 3, [["bias"]]),
        (f"<think>{fenced(DRAG)}</think>{fenced(BIAS)}", 3, [["bias"]]),
        (fenced(SYSTEM + BIAS), 3, [["bias"]]),
        (fenced(SYSTEM, BIAS), 3, [["bias"]]),
        (fenced("import math\n" + BIAS.replace("0.1", "math.exp(-2)")), 3, [["bias"]]),
        (fenced("def tiny():\n    return 0.1", BIAS.replace("0.1", "tiny()")), 3, [["bias"]]),
        (fenced(DRAG.replace("force\n", "squashed(GAIN * force)\n")), 3, [["drag"]]),
        (fenced(BIAS + DRAG.replace("drag", "bias")), 3, [["bias", "bias"]]),
        (fenced(BIAS + "def observe_level(x):\n    return x[0] + bias()"), 3, [["bias"]]),
        ("I cannot help with that.", 3, []),
    ],
)
def test_replies_are_read_leniently(task, reply, variants, expected):
    assert names_in_reply(task, reply, variants) == expected


def test_a_set_that_was_cut_off_is_refused_and_those_before_it_count(task):
    reply = f"{fenced(BIAS)}\n```python\n{DRAG}\ndef more(x):\n    ret"
    found = presenter_of(task).candidates(reply, None, cut_short=True)
    assert [one.refusal for one in found] == [None, CUT_OFF]


def test_shuffled_and_cut_replies_get_a_verdict_and_raise_nothing_else(task):
    rng, presenter, main = np.random.default_rng(0), presenter_of(task), program_with(task, BIAS)
    pieces = [BIAS, DRAG, EDITED, SYSTEM, "```python\n", "```\n", "Some prose.\n", "GAIN = 2\n"]
    verdicts = set()
    for _ in range(60):
        reply = "".join(rng.choice(pieces, 6))
        for one in presenter.candidates(reply[: rng.integers(600)], main, cut_short=False):
            try:
                verdicts.add(type(read_design(task.file, one.source, EKF)))
            except Rejection:
                verdicts.add(Rejection)
    assert verdicts == {Design, Rejection}


def test_a_fit_sets_out_from_the_parents_constants_but_for_those_of_the_reply(task):
    reply = SYSTEM + "SIGMA_level = 0.5\n" + DRAG
    (found,) = presenter_of(task).candidates(
        fenced(reply), program_with(task, BIAS), cut_short=False
    )
    assert found.source.startswith(reply)
    others = Design({name: 3 * value for name, value in EKF.constants.items()})
    design = read_design(task.file, found.source, others)
    assert [one.name for one in design.changes] == ["drag"]
    values = [design.constants[name].item() for name in ("GAIN", "SIGMA_move", "SIGMA_level")]
    assert values == [1.04, 0.2, 0.5]


@pytest.mark.parametrize(
    ("code", "cause"),
    [
        (EDITED, "line 1: observe_level is the system's own function"),
        (BIAS + EDITED, "line 4: observe_level is the system's own function"),
        (SYSTEM.replace("0.5 * x[0]", "0.6 * x[0]") + BIAS, "move is the system's own"),
        (BIAS + "def observe_level(x):\n    return 2 * x[0] + bias()", "system's own"),
        (BIAS.replace("bias", "observe_level"), "system's own"),
        (BIAS + "def forgotten(x):\n    return x[0]", "line 4: forgotten names no slot"),
        ("import numpy as np", "there is no change"),
    ],
)
def test_code_that_would_have_no_effect_is_rejected_with_the_form(task, code, cause):
    presenter = presenter_of(task)
    (found,) = presenter.candidates(fenced(code), program_with(task, BIAS), cut_short=False)
    with pytest.raises(Rejection, match=cause) as caught:
        read_design(task.file, found.source, EKF)
    failure = Failure(Status.REJECTED, str(caught.value), found.source, "llm")
    assert '"""Changes observe_level."""' in presenter.setback(failure, with_source=True).cause


@pytest.mark.parametrize("value", ["(1", "\0", "\ud800", "1+" * 900 + "1", "open('f')", "1e999"])
def test_code_that_cannot_be_read_is_rejected(task, value):
    reply = fenced(BIAS.replace("0.1", value))
    (found,) = presenter_of(task).candidates(reply, program_with(task, BIAS), cut_short=False)
    with pytest.raises(Rejection):
        read_design(task.file, found.source, EKF)


@pytest.mark.parametrize("name", ["moved", "_ekf_update", "float", "step", "été" * 99])
def test_a_models_words_reach_a_filter_only_as_a_harmless_name(task, name):
    text = DRAG.replace("drag", name).replace("move[0].", "move[0]: <script>\\x1b[2J")
    design = read_design(task.file, text, EKF)
    (change,) = named(task.file, design).changes
    assert re.fullmatch(r"\w{1,30}", change.name, re.ASCII)
    assert change.name not in ("moved", "ekf_update", "float", "step")
    assert "script" not in filter_source(task.file, design)


@pytest.mark.slow
def test_the_prompt_and_the_audit_need_no_run(task):
    prompt = run_command("prompt", task.folder).stdout
    assert SYSTEM.strip() in prompt and "def bias(" in prompt and "at most 25 operations" in prompt
    assert all(f"\n- {slot}, " in prompt for slot in task.system.slots)
    (example,) = re.findall(r"```python\n(def example.*?)```", prompt, re.DOTALL)
    assert read_design(task.file, example, EKF).changes
    assert "No leak found" in run_command("audit", task.folder).stdout
    probe = run_command("audit", task.folder, "--probe", 1, "--model", "scripted")
    assert probe.returncode == 2 and "no reference solution" in probe.stderr


@pytest.mark.slow
@pytest.mark.parametrize("method", ["llm", "hybrid"])
def test_a_model_finds_a_bias_and_the_run_resumes(tmp_path, method):
    folder, out = write_task(tmp_path / "tank"), tmp_path / "run"
    with ChatServer(lambda request: fenced(EDITED, BIAS)) as server:
        llm = {"model": "scripted", "base_url": server.url, "prompts_per_iteration": 2}
        evolver.run(folder, out=out, config=QUICK | {"llm": llm}, method=method, max_prompts=2)
        assert run_command("resume", out, "--max-prompts", 4).returncode == 0
    first, *_, last = prompts = server.prompts
    assert len(prompts) == 4
    assert len({one.partition("## The training data")[0] for one in prompts}) == 1
    assert all("innovation / spread of level has mean" in one for one in prompts)
    assert not any(re.search("CALIBRATION|slopes_of|def step", one) for one in prompts)
    assert "That line was: def observe_level(x):" in last and "That line" not in first
    assert re.search(r"with \d+ operations", last)
    if method == "llm":
        (found,) = re.findall(r"def bias\(\):\n.*\n    return (.*)", (out / "best.py").read_text())
        assert float(found) == pytest.approx(0.4, abs=0.05)
    audit = json.loads(run_command("audit", out, "--json").stdout)
    assert audit["passed"] and audit["prompts"] == 4


@pytest.mark.slow
def test_seeds_and_a_custom_proposer_write_changes(task, tmp_path):
    class Proposer:
        def __init__(self):
            self.parents, self.results = [], []

        def ask(self, parents, rng):
            self.parents += parents
            return [] if self.results else [parents[0].source + DRAG, EDITED]

        def tell(self, results):
            self.results += results

    proposer = Proposer()
    evolver.run(task.folder, out=tmp_path / "run", config=QUICK, proposer=proposer)
    assert any("def bias(" in one.source for one in proposer.parents)
    assert [one.status for one in proposer.results[:2]] == [Status.OK, Status.REJECTED]
    assert "def bias(" in (tmp_path / "run" / "best.py").read_text()

import re

import numpy as np
import pytest

from evolver.errors import InputError
from evolver.graph.lift import lift
from evolver.llm.prompts.random_parents import random_program
from evolver.llm.prompts.subject import View
from evolver.llm.prompts.templates import Parent, Prompter
from evolver.task.step.task import load_task
from sandbox.gate import admit
from tests.support.llm_tasks import TELLING_FILTER, TELLING_WORDS, llm_settings, subject, templates
from tests.support.program_tasks import built_in_free_tasks


def render(task, *parents, seed=0, **llm):
    settings = llm_settings(seed=seed, **llm)
    told = subject(task, settings)
    shown = [Parent(told.view.show(source), 1.2345) for source in parents]
    return Prompter(told, settings.llm).render(shown)


def digest(source, provided=()):
    return admit(source, inputs=6, outputs=6, provided=provided).digest


def test_a_blind_prompt_shows_only_generic_names():
    prompt = render(load_task("kalman"), TELLING_FILTER)
    assert "def f(i1, i2, i3, i4, i5, i6):\n    ...\n    return o1, o2, o3, o4, o5, o6" in prompt
    assert "np.linalg.inv(" in prompt
    assert [word for word in [*TELLING_WORDS, "1.23", "#"] if word in prompt.lower()] == []


def test_a_described_prompt_states_the_whole_problem():
    task = load_task("nonlinear")
    prompt = render(task, TELLING_FILTER)
    wanted = (task.description, "f(x, F, P, Q, z, R)", "def g(x):", "shape (2, 2)", "loss 1.234")
    assert [part for part in wanted if part not in prompt] == []


def test_a_described_prototype_follows_the_shuffled_order():
    task = load_task("formula")
    order = View.of(task.problem, blind=False, shuffle_seed=3).order
    names = ", ".join(task.problem.inputs[index] for index in order)
    assert f"def f({names}):" in render(task, seed=3, shuffle_arguments=True)


@pytest.mark.parametrize("seed", range(4))
def test_a_shuffled_program_is_shown_in_the_new_order_and_read_back_in_the_tasks(seed):
    view = View.of(load_task("kalman").problem, blind=True, shuffle_seed=seed)
    source = "def f(a, b, c, d, e, g):\n    return a, b, c, d, e, g\n"
    shown = view.show(source)
    returned = [int(number) - 1 for number in re.findall(r"i(\d)", shown.split("return")[1])]
    assert [view.order[place] for place in returned] == list(range(6))
    assert returned != list(range(6))
    assert digest(view.read(shown)) == digest(source)


def test_a_blind_tasks_helper_goes_under_another_name():
    view = View.of(load_task("nonlinear").problem, blind=True)
    source = "def f(x, F, P, Q, z, R):\n    u1 = g(x)\n    return x, P, z, R, R, u1 + z\n"
    shown = view.show(source)
    assert "u1(i1)" in shown
    assert not re.search(r"\bg\b", shown)
    assert digest(view.read(shown), ["g"]) == digest(source, ["g"])


@pytest.mark.parametrize("name", built_in_free_tasks())
def test_random_starters_are_well_typed(name):
    problem = load_task(name).problem
    for seed in range(5):
        source = random_program(problem, np.random.default_rng(seed))
        graph = lift(source, problem.input_shapes, problem.output_shapes)
        assert len(graph.outputs) == len(problem.outputs)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_one_template_can_be_overridden_alone_however_it_is_saved(tmp_path, encoding):
    folder = templates(tmp_path)
    (tmp_path / "templates" / "rules.j2").write_bytes("Caf\xe9\r\n{{ variants }}".encode(encoding))
    prompt = render(load_task("kalman"), templates=folder)
    assert prompt.startswith("Write Python")
    assert prompt.endswith("\nCaf\xe9\n3")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("{{ description }}", "'description' is undefined. It is given parents, variants"),
        ("{{ parents[0].loss }}", "no attribute 'loss'"),
        ("\n{% if %}", "blind.j2, line 2"),
        ("{% include 'other.j2' %}", "no template 'other.j2'"),
    ],
)
def test_a_broken_or_prying_template_is_explained(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        render(load_task("kalman"), TELLING_FILTER, templates=templates(tmp_path, blind=text))


def test_a_folder_that_overrides_nothing_is_refused(tmp_path):
    with pytest.raises(InputError, match="not a folder with blind"):
        render(load_task("kalman"), templates=templates(tmp_path, blnd="Hello"))

import pytest

from evolver.graph.lift import lift_candidate
from evolver.graph.render.printing import to_source
from evolver.scoring.graph_scorer import fixed_parts
from evolver.scoring.kernel_setup import obstacle
from evolver.scoring.scorers import Scorers, open_sandbox
from evolver.task.step.task import load_task
from tests.support.task_folders import MANIFEST, write_task

DECLARED = """
[helpers]
blend = { file = "helpers.py", inputs = [[], []], output = [] }
half = { file = "helpers.py", inputs = [[]], output = [] }
middle = { file = "helpers.py", inputs = [[], []], output = [] }
"""
# `blend` calls helpers that come after it, two deep.
HELPERS = """
def blend(a, b):
    return middle(a, 2 * half(b))
def half(a):
    return {}
def middle(a, b):
    return half(a) + half(b)
"""


def task_with(folder, half):
    return load_task(write_task(folder, manifest=MANIFEST + DECLARED, helpers=HELPERS.format(half)))


def test_helpers_that_call_helpers_score_alike_on_every_path(tmp_path):
    task = task_with(tmp_path, "0.5 * a")
    assert obstacle(task.problem) is None
    assert fixed_parts(task.problem).helpers.keys() == {"blend", "half", "middle"}
    graph = lift_candidate("def f(x, z): return blend(x, z)", task.problem)
    assert [node.op for node in graph.nodes] == ["blend"]
    printed = to_source(graph, helpers={one.name: one.source for one in task.problem.helpers})
    with open_sandbox("local") as box:
        scorers = Scorers(box, task)
        scorers.compile()
        python = scorers.on("validation").score
        losses = [
            python(printed).loss,
            scorers.kernel.assess([graph])[0].validation,
            scorers.graphs("validation").score([graph])[0].loss,
        ]
        expected = python("def f(x, z): return (x + z) / 2").loss
    assert losses == pytest.approx([expected] * 3, rel=1e-5)


@pytest.mark.parametrize(
    ("half", "cause"), [("blend(a, a)", "nested too deeply"), ("np.sort(a)", "sort")]
)
def test_a_helper_that_does_not_lift_is_an_obstacle_through_its_callers(tmp_path, half, cause):
    assert cause in obstacle(task_with(tmp_path, half).problem)


def test_a_generators_helper_may_call_one_in_another_file(tmp_path):
    declared = DECLARED.replace('half = { file = "helpers.py"', 'half = { file = "half.py"')
    folder = write_task(
        tmp_path,
        manifest=MANIFEST + declared,
        helpers=HELPERS.replace("def half(a):\n    return {}\n", ""),
        half="def half(a):\n    return a / 2\n",
        generate="def generate(rng, steps, blend):\n"
        "    return dict.fromkeys(('z', 'truth'), [blend(2.0, 4.0)] * steps)\n",
    )
    assert set(load_task(folder).dataset("train").truth) == {3}

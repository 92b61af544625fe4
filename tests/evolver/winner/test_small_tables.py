"""On twenty rows whose noise grows with the target, a bend for the largest rows does not win."""

import numpy as np
import pytest

from evolver.graph.lift import lift
from evolver.scoring.scorers import Scorers, open_sandbox
from evolver.store.program import Program
from evolver.task.step.task import load_task
from evolver.winner.select import choose_winner
from evolver.winner.worth import Worth

MANIFEST = """
version = 1
name = "small"
inputs = ["a"]
outputs = ["y"]
scored = "y"
shapes = { a = [], y = [] }
csv = { file = "data.csv", columns = { a = ["a"] }, truth = ["y"] }
"""


@pytest.fixture(scope="module")
def box():
    with open_sandbox("local") as sandbox:
        yield sandbox


def scorers_for(box, folder, law):
    a = np.linspace(0.2, 0.95, 20)
    y = law(a) * (1 + 0.02 * np.random.default_rng(0).normal(size=20))
    np.savetxt(folder / "data.csv", np.c_[a, y], delimiter=",", header="a,y", comments="")
    (folder / "task.toml").write_text(MANIFEST)
    return Scorers(box, load_task(folder))


def bred(scorers, expression):
    source = f"import numpy as np\ndef f(a): return {expression}"
    losses = (scorers.on(split).score(source).loss for split in ("train", "validation"))
    return Program.from_graph(lift(source, [()], [()]), *losses, "cgp")


@pytest.mark.parametrize(("bend", "wins"), [(0.5, False), (1.0, True)])
def test_a_rare_function_must_gain_more_than_another_operation(box, tmp_path, bend, wins):
    scorers = scorers_for(box, tmp_path, lambda a: a**3 + bend * (np.arcsin(a**3) - a**3))
    plain, bent = bred(scorers, "a**3"), bred(scorers, "np.arcsin(a**3)")
    worth = Worth.of(scorers)
    plain_loss, bent_loss = (worth.judged_loss(one.loss, one.validation) for one in (plain, bent))
    assert plain_loss > 1.3 * bent_loss  # enough for any common operation
    winner = choose_winner(scorers, [plain, bent], quick=True).winner
    assert winner.key == (bent if wins else plain).key


def test_a_fit_is_close_within_a_fifth_of_the_targets_spread(box, tmp_path):
    scorers = scorers_for(box, tmp_path, lambda a: 50 * a)
    assert (
        bred(scorers, "50 * a").loss < Worth.of(scorers).close_loss < bred(scorers, "40 * a").loss
    )

from dataclasses import replace

import numpy as np
import pytest

from evolver.confined.data.graph import Graph, Node
from evolver.export.source import exported_source
from evolver.graph.lifting import lift
from evolver.scoring.scorers import Scorers, open_sandbox
from evolver.store.program import Program
from evolver.task.loading import load_task
from evolver.winner.selection import choose_winner
from sandbox.gate import admit

MANIFEST = """
version = 1
name = "line"
inputs = ["load", "bias"]
outputs = ["strain"]
scored = "strain"
operations = ["add", "multiply", "constant", "scale", "sin"]
shapes = { load = [], bias = [], strain = [] }
csv = { file = "data.csv", columns = { load = ["load"], bias = ["bias"] }, truth = ["strain"] }
"""


@pytest.fixture(scope="module")
def task(tmp_path_factory):
    """strain = 2.5 load + bias + noise."""
    folder = tmp_path_factory.mktemp("line")
    load, bias, noise = np.random.default_rng(0).normal(size=(3, 2000))
    rows = np.column_stack([load, bias, 2.5 * load + bias + 0.1 * noise])
    np.savetxt(folder / "data.csv", rows, delimiter=",", header="load,bias,strain", comments="")
    (folder / "task.toml").write_text(MANIFEST)
    return load_task(folder)


@pytest.fixture(scope="module")
def compiled(task):
    with open_sandbox("local") as box:
        scorers = Scorers(box, task)
        scorers.compile()
        yield scorers


@pytest.fixture
def scorers(compiled, task):
    """With no kernel nothing is shrunk, so the choice is among the programs given."""
    return Scorers(compiled.box, task)


def bred(scorers, expression, estimate=None):
    graph = lift(f"def f(a, b): return {expression}", [(), ()], [()])
    if estimate is None:
        estimate = scorers.on("validation").score(f"def f(a, b): return {expression}").verdict.loss
    return Program.from_graph(graph, estimate, estimate, "cgp")


def written(scorers, source):
    admitted = admit(source, inputs=2, outputs=1)
    loss = scorers.on("validation").score(admitted.source).verdict.loss
    return Program(admitted.digest, admitted.source, None, admitted.size, loss, loss, "llm")


def lucky_term(task, share, lowest, highest):
    """A term that lowers the validation loss by about `share`, at a z-score in the given range."""
    data = task.dataset("validation")
    fields = data.steps | data.constants
    residuals = data.truth - 2.5 * fields["load"] - fields["bias"]
    for frequency in range(1, 200):
        gains = 2 * residuals * np.sin(frequency * fields["load"])
        if lowest < gains.mean() / gains.std() * len(gains) ** 0.5 < highest:
            return f"{share * np.mean(residuals**2) / gains.mean()} * np.sin({frequency} * a)"
    raise AssertionError("no frequency fits")


@pytest.mark.parametrize(
    "luck", [(5e-5, 0.4, 0.9), (1e-6, 1.5, 9)], ids=["within a standard error", "negligible"]
)
def test_the_smaller_of_two_that_tie_wins(scorers, task, luck):
    small = bred(scorers, "2.5 * a + b")
    large = bred(scorers, f"2.5 * a + b + {lucky_term(task, *luck)}")
    assert large.validation < small.validation
    choice = choose_winner(scorers, [large, small])
    assert choice.winner.key == small.key
    assert "def evaluate(load, bias):\n    strain = 2.5 * load + bias\n" in exported_source(
        choice.winner, task.problem
    )


def test_a_clearly_better_program_wins_despite_its_size(scorers, task):
    programs = [
        bred(scorers, text) for text in ("a", "2.5 * a", "2.5 * a + b", "np.sin(a) + b - a")
    ]
    choice = choose_winner(scorers, programs)
    assert choice.winner.key == programs[2].key
    assert [program.size for program in choice.front] == [0, 1, 2]
    assert {one.key for one in choice.front} <= {one.key for one in programs}


def test_one_bad_row_is_no_tie_although_it_is_within_a_standard_error(scorers, task):
    data = task.dataset("validation")
    top = np.sort((data.steps | data.constants)["load"])[-2:].mean()
    good = replace(bred(scorers, "2.5 * a + b"), size=20)
    flawed = bred(scorers, f"2.5 * a + b + np.where(a > {top}, 0.5, 0)", good.validation)
    assert choose_winner(scorers, [replace(flawed, size=1), good]).winner == good


def test_a_small_but_consistent_loss_is_no_tie(compiled, task, tmp_path):
    rows = "".join(f"{n},0,1\n" for n in range(100))
    (tmp_path / "data.csv").write_text(f"load,bias,strain\n{rows}")
    (tmp_path / "task.toml").write_text(MANIFEST)
    level = load_task(tmp_path)
    scorers = Scorers(compiled.box, level)
    worse, better = bred(scorers, "b"), bred(scorers, "b + 0.00001")
    assert choose_winner(scorers, [worse, better]).winner.key == better.key


@pytest.mark.parametrize("quick", [False, True])
def test_programs_that_fail_or_disappoint_in_float64_are_passed_over(scorers, task, quick):
    failing = [bred(scorers, f"np.log(a - {n})", 0.001 * n) for n in range(1, 4)]
    boasting = bred(scorers, "b", 0.004)
    honest = bred(scorers, "2.5 * a + b")
    choice = choose_winner(scorers, [*failing, boasting, honest], quick=quick)
    assert choice.winner == honest


def test_there_is_no_choice_when_nothing_scores(scorers, task):
    assert choose_winner(scorers, []) is None
    assert choose_winner(scorers, [bred(scorers, "np.log(a)", 0.1)]) is None


def test_a_program_without_a_validation_loss_can_win(scorers, task):
    programs = [replace(bred(scorers, text), validation=None) for text in ("a", "2.5 * a + b")]
    assert choose_winner(scorers, programs).winner.key == programs[1].key


def test_a_program_that_does_not_lift_wins_under_the_tasks_names(compiled, task):
    program = written(compiled, "def g(p, q):\n    return float(np.median([2.5 * p + q]))")
    choice = choose_winner(compiled, [program, bred(compiled, "a")])
    assert choice.winner == program
    assert "def evaluate(load, bias):" in exported_source(choice.winner, task.problem)


def test_a_written_program_stands_when_its_graph_fails(scorers, task):
    broken = Graph(((), ()), (Node("log", (0,), ()),), (2,))
    program = replace(written(scorers, "def g(p, q): return 2.5 * p + q"), graph=broken)
    assert "2.5 * load + bias" in exported_source(
        choose_winner(scorers, [program]).winner, task.problem
    )


def test_the_winner_is_shrunk_refitted_and_rounded(compiled, task):
    padded = bred(compiled, "1.2345678 * a + b + 1.1 * a")
    choice = choose_winner(compiled, [padded])
    winner = choice.winner
    assert (winner.size, winner.proposer, winner.parents) == (2, "simplify", (padded.key,))
    (factor,) = (number for node in winner.graph.nodes for number in node.numbers)
    assert factor == round(factor, 3) == pytest.approx(2.5, abs=0.02)
    assert winner in choice.front
    verdict = compiled.on("validation").score(exported_source(choice.winner, task.problem)).verdict
    assert verdict.loss == winner.validation


def test_the_choice_ignores_order_test_data_and_baselines(compiled, task, monkeypatch):
    texts = ("a", "2.4 * a + b", "2.5 * a + b + 0.001 * np.sin(b)", "2.5 * a + 0.99 * b")
    programs = [bred(compiled, text) for text in texts]
    splits, dataset = set(), task.dataset
    monkeypatch.setattr(task, "dataset", lambda s, **more: splits.add(s) or dataset(s, **more))
    monkeypatch.delattr(task, "baselines")
    assert choose_winner(compiled, programs) == choose_winner(compiled, programs[::-1])
    assert splits == {"validation"}

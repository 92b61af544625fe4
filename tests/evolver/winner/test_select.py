from copy import copy
from dataclasses import replace

import numpy as np
import pytest

from evolver.core.graph import Graph, Node
from evolver.core.problem import Stage
from evolver.export.source import exported_source
from evolver.graph.lift import lift
from evolver.scoring.client import Client
from evolver.scoring.scorers import Scorers, open_sandbox
from evolver.store.program import Program
from evolver.task.step.task import load_task
from evolver.winner import rules
from evolver.winner.select import choose_winner
from evolver.winner.worth import Ties
from sandbox.errors import ServiceError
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
def shrinking(task):
    with open_sandbox("local") as box:
        yield Scorers(box, task)


@pytest.fixture
def scorers(shrinking, monkeypatch):
    """Nothing is shrunk, so the choice is among the programs given."""
    monkeypatch.setattr(rules, "LARGEST_START", -1)
    return shrinking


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


def is_tie(scorers, worse, better):
    scores = [
        scorers.on("validation").score(f"def f(a, b): return {one}") for one in (worse, better)
    ]
    assert scores[0].loss > scores[1].loss
    return Ties(scorers.task).holds(*scores)


@pytest.mark.parametrize(
    "luck", [(5e-5, 0.4, 0.9), (1e-6, 1.5, 9)], ids=["within a standard error", "negligible"]
)
def test_a_tiny_gain_is_a_tie(scorers, task, luck):
    assert is_tie(scorers, "2.5 * a + b", f"2.5 * a + b + {lucky_term(task, *luck)}")


def test_on_a_table_a_gain_that_luck_explains_is_not_worth_its_operations(
    scorers, task, monkeypatch
):
    small = bred(scorers, "2.5 * a + b")
    large = bred(scorers, f"2.5 * a + b + {lucky_term(task, 0.008, 1.5, 9)}")
    assert large.validation < 0.996 * small.validation
    monkeypatch.setattr(task, "blind", True)  # so that size has no price of its own
    choice = choose_winner(scorers, [large, small])
    assert [one.key for one in choice.front] == [choice.winner.key, large.key]
    assert "strain = 2.5 * load + bias\n" in exported_source(choice.winner, task.problem)


def test_the_winner_meets_the_target_if_any_program_does(scorers, task):
    small = bred(scorers, "2.5 * a + b")
    large = bred(scorers, f"2.5 * a + b + {lucky_term(task, 0.008, 1.5, 9)}")
    assert choose_winner(scorers, [large, small]).winner.key == small.key
    assert choose_winner(scorers, [large, small], target=large.validation).winner.key == large.key


def test_a_target_that_refitting_would_lose_is_kept(shrinking, task):
    data = task.dataset("validation")
    load, bias = ((data.steps | data.constants)[name] for name in ("load", "bias"))
    lucky = bred(shrinking, f"{load @ (data.truth - bias) / (load @ load)} * a + b")
    target = lucky.validation * (1 + 1e-9)
    assert choose_winner(shrinking, [lucky]).winner.validation > target
    assert choose_winner(shrinking, [lucky], target=target).winner.validation <= target


def break_down(monkeypatch, when):
    call = Client.call

    def breaking(self, method, returns, **message):
        if "ticket" not in message and when(method, message):
            raise ServiceError("LinAlgError: SVD did not converge")
        return call(self, method, returns, **message)

    monkeypatch.setattr(Client, "call", breaking)


def test_if_shrinking_breaks_down_there_is_a_winner_and_a_warning(shrinking, monkeypatch, caplog):
    break_down(monkeypatch, lambda method, message: True)
    program = bred(shrinking, "2.51234567 * a + b")
    assert choose_winner(shrinking, [program]).winner == program
    assert "Shrinking and rounding broke down" in caplog.text
    assert "SVD did not converge" in caplog.text


def test_if_the_tasks_own_code_has_no_graph_the_user_hears_that_nothing_is_shrunk(
    shrinking, caplog
):
    task = copy(shrinking.task)
    source = "import numpy as np\ndef before(bias):\n    return float(np.median([bias, bias, 0]))"
    task.problem = replace(task.problem, before=Stage(source, ("bias",), ("bias",)))
    scorers = Scorers(shrinking.box, task)
    program = bred(scorers, "2.51234567 * a + b")
    assert choose_winner(scorers, [program]).winner == program
    assert "Shrinking and rounding cannot work on this task" in caplog.text
    assert "median" in caplog.text


def test_a_fit_that_breaks_down_costs_no_other_program_its_own(shrinking, monkeypatch, caplog):
    break_down(monkeypatch, lambda method, message: method == "fit" and "sin" in str(message))
    texts = ("2.61234567 * a + b", "2.61234567 * a + b + 0.0123 * np.sin(a)")
    sound, broken = programs = [bred(shrinking, text) for text in texts]
    winner = choose_winner(shrinking, programs).winner
    assert "strain = 2.5 * load + bias\n" in exported_source(winner, shrinking.problem)
    assert "SVD did not converge" in caplog.text
    fits = shrinking.graphs("train").fit_all([(broken.graph, None), (sound.graph, None)])
    assert fits[0].graph == broken.graph
    assert fits[1].score.loss < fits[0].score.loss < 1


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
    assert not is_tie(scorers, f"2.5 * a + b + np.where(a > {top}, 0.5, 0)", "2.5 * a + b")


def test_a_small_but_consistent_loss_is_no_tie(shrinking, task, tmp_path):
    rows = "".join(f"{n},0,1\n" for n in range(100))
    (tmp_path / "data.csv").write_text(f"load,bias,strain\n{rows}")
    (tmp_path / "task.toml").write_text(MANIFEST)
    level = load_task(tmp_path)
    scorers = Scorers(shrinking.box, level)
    assert not is_tie(scorers, "b", "b + 0.00001")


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


def test_a_program_that_does_not_lift_wins_under_the_tasks_names(shrinking, task):
    program = written(shrinking, "def g(p, q):\n    return float(np.median([2.5 * p + q]))")
    choice = choose_winner(shrinking, [program, bred(shrinking, "a")])
    assert choice.winner == program
    assert "def evaluate(load, bias):" in exported_source(choice.winner, task.problem)


def test_a_written_program_stands_when_its_graph_fails(scorers, task):
    broken = Graph(((), ()), (Node("log", (0,), ()),), (2,))
    program = replace(written(scorers, "def g(p, q): return 2.5 * p + q"), graph=broken)
    assert "2.5 * load + bias" in exported_source(
        choose_winner(scorers, [program]).winner, task.problem
    )


def test_the_winner_is_shrunk_refitted_and_rounded(shrinking, task):
    padded = bred(shrinking, "1.2345678 * a + b + 1.1 * a")
    choice = choose_winner(shrinking, [padded])
    winner = choice.winner
    assert (winner.size, winner.proposer, winner.parents) == (2, "simplify", (padded.key,))
    (factor,) = (number for node in winner.graph.nodes for number in node.numbers)
    assert factor == round(factor, 3) == pytest.approx(2.5, abs=0.02)
    assert winner in choice.front
    verdict = shrinking.on("validation").score(exported_source(choice.winner, task.problem)).verdict
    assert verdict.loss == winner.validation


def test_the_choice_ignores_order_and_test_data_and_on_a_blind_task_the_baselines(
    shrinking, task, monkeypatch
):
    texts = ("a", "2.4 * a + b", "2.5 * a + b + 0.001 * np.sin(b)", "2.5 * a + 0.99 * b")
    programs = [bred(shrinking, text) for text in texts]
    splits, dataset = set(), task.dataset
    monkeypatch.setattr(task, "dataset", lambda s, **more: splits.add(s) or dataset(s, **more))
    monkeypatch.setattr(task, "blind", True)
    monkeypatch.delattr(task, "baselines")
    assert choose_winner(shrinking, programs) == choose_winner(shrinking, programs[::-1])
    assert splits == {"train", "validation"}

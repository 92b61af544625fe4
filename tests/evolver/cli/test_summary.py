from dataclasses import replace

import pytest

import evolver
from evolver.cli.summary import front_lines, print_summary
from evolver.store.results import Measured
from tests.support.fused_runs import system_run
from tests.support.stored_runs import stored_run


@pytest.mark.parametrize(("count", "words"), [(1, "1 iteration"), (1200, "1,200 iterations")])
def test_iterations_are_counted_in_plain_words(tmp_path, capsys, count, words):
    stored_run(tmp_path / "run")
    with evolver.open_run(tmp_path / "run") as run:
        print_summary(replace(run.summary(), iterations=count), as_json=False)
    assert f", {words}\n" in capsys.readouterr().out


def summary_with(tmp_path, sources, winner):
    front = tuple(Measured(text, size, f"k{size}", 1 / size) for size, text in sources.items())
    with evolver.open_run(stored_run(tmp_path / "run")) as run:
        return replace(run.summary(), front=front, best=front[winner])


def test_the_front_is_a_table_with_the_winner_and_each_formula(tmp_path, capsys):
    sources = {
        1: "def f(a, b):\n    y = np.sin(a)\n    return y\n",
        4: "def f(a, b):\n    y = (\n        a\n        + 2 * (a - b)\n    )\n    return y\n",
        10: "def f(a, b):\n    a = a + b\n    return a, b\n",
    }
    print_summary(summary_with(tmp_path, sources, winner=1), as_json=False)
    assert (
        "        Size  Validation loss\n"
        "           1  1.000000         y = sin(a)\n"
        "winner     4  0.250000         y = a + 2 * (a - b)\n"
        "          10  0.100000\n"
        "To take another program of this front, give --size N to eval, apply or export.\n"
    ) in capsys.readouterr().out


def test_a_column_called_pi_can_be_told_from_the_constant(tmp_path):
    source = "def f({0}):\n    y = np.pi * np.sin({0})\n    return y\n"
    lines = front_lines(summary_with(tmp_path, {2: source.format("a"), 3: source.format("pi")}, 0))
    assert [line.partition("y = ")[2] for line in lines[1:3]] == ["pi * sin(a)", "np.pi * sin(pi)"]


def test_a_long_front_is_thinned_but_keeps_its_ends_and_the_winner(tmp_path):
    lines = front_lines(summary_with(tmp_path, dict.fromkeys(range(1, 101), "("), winner=1))
    assert [line[:12].split() for line in lines[1:3]] == [["1"], ["winner", "2"]]
    assert lines[-3].split()[0] == "100"
    assert lines[-2].startswith("These are 16 of 100.")


def test_a_front_of_one_program_is_not_printed(tmp_path):
    assert front_lines(summary_with(tmp_path, {1: ""}, winner=0)) == []


def test_a_systems_filter_is_told_by_its_changes_and_constants(tmp_path, capsys):
    with evolver.open_run(system_run(tmp_path / "run", said="a\x1b[2J")) as run:
        summary = run.summary()
    print_summary(summary, as_json=False)
    text = capsys.readouterr().out
    lines = [line.split() for line in text.splitlines()]
    assert "def step" not in text and "\x1b" not in text
    assert max(map(len, text.splitlines()[4:-5])) <= 100
    assert "added to what range reads (gain 25.0%, size 2)\n      0.1 * range" in text
    assert ["NOISE[1]", "-", "2", "4"] in lines
    assert ["0", "2.000000", "the", "tuned", "EKF"] in lines
    assert ["a\\x1b[2J", "0.5", "94.0%"] in lines
    print_summary(replace(summary, changes=()), as_json=False)
    assert "No change beat the tuned EKF" in capsys.readouterr().out

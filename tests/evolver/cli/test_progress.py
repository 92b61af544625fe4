import io
import json
import math
from dataclasses import replace

from rich.console import Console

from evolver.cli.output import print_json
from evolver.cli.progress import LiveView, PlainView
from evolver.running.observer import Progress
from evolver.settings.model import Budget
from evolver.store.records import Spending
from evolver.store.results import Measured

PROGRESS = Progress(
    budget=Budget(time="1m"),
    iterations=12,
    seconds=30.0,
    evaluated=3000,
    verdicts={"ok": 2990, "invalid": 10},
    island_losses=(1.5, None),
    lowest_validation=1.25,
    champion=Measured("", 7, "key", 1.375),
    leader=(1.25, 9),
    baseline=("kalman", 1.5),
)


def test_the_live_view_shows_one_best_loss_beside_the_baseline_and_keeps_text_as_text():
    console = Console(file=io.StringIO(), width=100)
    view = LiveView(console)
    view.note("[bold]name[/oops] \x1b[2J")
    view.progress(PROGRESS)
    console.print(view)
    shown = console.file.getvalue()
    assert "1.25 at size 9 (baseline kalman: 1.5)" in shown and "1.375" not in shown
    assert "[bold]name[/oops] \\x1b[2J" in shown


def test_both_views_show_spending_before_the_first_reply_has_come(capsys):
    budget = Budget(max_prompts=64, max_cost=2.0)
    waiting = replace(PROGRESS, iterations=0, budget=budget, spending=Spending(12, 8, 9000, 0.25))
    console = Console(file=io.StringIO(), width=100)
    live = LiveView(console)
    live.waiting(waiting)
    console.print(live)
    PlainView().waiting(waiting)
    expected = "12 of 64 prompts (8 in flight), 9,000 tokens, cost 0.2500 of 2.00"
    assert expected in console.file.getvalue()
    assert expected in capsys.readouterr().err


def test_three_days_of_plain_progress_fit_in_a_few_hundred_lines(capsys):
    view = PlainView()
    for seconds in range(0, 72 * 3600, 10):
        view.progress(replace(PROGRESS, seconds=seconds))
    assert 100 < len(capsys.readouterr().err.splitlines()) < 600


def test_json_is_strict(capsys):
    print_json({"losses": (math.nan, math.inf, 1.5)})
    assert json.loads(capsys.readouterr().out) == {"losses": [None, None, 1.5]}

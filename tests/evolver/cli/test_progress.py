import io
import json
import math
from dataclasses import replace

from rich.console import Console

from evolver.cli.output import print_json
from evolver.cli.progress import LiveView, PlainView
from evolver.running.observer import Progress
from evolver.settings.model import Budget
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
)


def test_the_live_view_tells_estimates_from_confirmed_losses_and_keeps_text_as_text():
    console = Console(file=io.StringIO(), width=100)
    view = LiveView(console)
    view.note("[bold]name[/oops] \x1b[2J")
    view.progress(PROGRESS)
    console.print(view)
    shown = console.file.getvalue()
    assert "1.25 (estimate), 1.375000 confirmed" in shown
    assert "[bold]name[/oops] \\x1b[2J" in shown


def test_three_days_of_plain_progress_fit_in_a_few_hundred_lines(capsys):
    view = PlainView()
    for seconds in range(0, 72 * 3600, 10):
        view.progress(replace(PROGRESS, seconds=seconds))
    assert 100 < len(capsys.readouterr().err.splitlines()) < 600


def test_json_is_strict(capsys):
    print_json({"losses": (math.nan, math.inf, 1.5)})
    assert json.loads(capsys.readouterr().out) == {"losses": [None, None, 1.5]}

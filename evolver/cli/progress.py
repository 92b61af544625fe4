"""Progress on standard error: a live panel on a terminal, plain lines anywhere else."""

import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from rich.console import Console, RenderableType
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from evolver.cli.output import print_note
from evolver.cli.summary import format_verdicts
from evolver.report.wording import format_cost
from evolver.running.observer import Observer, Progress
from evolver.settings.duration import format_duration
from evolver.text import printable

_ISLANDS_SHOWN = 8


@contextmanager
def progress_view() -> Iterator[Observer]:
    console = Console(stderr=True)
    if not console.is_interactive:
        yield PlainView()
        return
    view = LiveView(console)
    with Live(view, console=console, transient=True, refresh_per_second=2, redirect_stdout=False):
        yield view


class PlainView(Observer):
    """A line every 5 seconds at first, and one in 10 minutes after some hours."""

    def __init__(self) -> None:
        self._due = 0.0

    def note(self, message: str) -> None:
        with suppress(OSError):  # A closed pipe is no reason to lose a run.
            print_note(message)

    def progress(self, progress: Progress) -> None:
        if progress.iterations:
            self._show(progress)

    def waiting(self, progress: Progress) -> None:
        self._show(progress)

    def _show(self, progress: Progress) -> None:
        if progress.seconds >= self._due:
            self._due = progress.seconds + min(max(5, progress.seconds / 20), 600)
            spending = f"; {_spending(progress)}" if progress.spending else ""
            score = _score(progress)
            best = f"score {score}" if score else f"validation loss {_best(progress)}"
            self.note(
                f"{format_duration(progress.seconds)}: iteration {progress.iterations:,}, "
                f"{progress.evaluated:,} scored, best {best}{spending}"
            )


class LiveView(Observer):
    def __init__(self, console: Console) -> None:
        self._console = console
        self._latest: tuple[Progress, float] | None = None

    def note(self, message: str) -> None:
        self._console.print(Text(printable(message)))

    def progress(self, progress: Progress) -> None:
        self._latest = None if progress.reason else (progress, time.monotonic())

    def waiting(self, progress: Progress) -> None:
        self.progress(progress)

    def __rich__(self) -> RenderableType:
        if (latest := self._latest) is None:
            return Text()
        progress, received = latest
        budget = progress.budget
        # The clock moves on while a model is thinking.
        seconds = min(progress.seconds + time.monotonic() - received, budget.time or float("inf"))
        elapsed = format_duration(round(seconds))
        iterations = f"{progress.iterations:,}"
        shares = []
        if budget.time:
            elapsed += f" of {format_duration(budget.time)}"
            shares.append(seconds / budget.time)
        if budget.max_iterations:
            iterations += f" of {budget.max_iterations:,}"
            shares.append(progress.iterations / budget.max_iterations)
        rate = progress.evaluated / progress.seconds if progress.seconds else 0
        rows = {
            "Time": elapsed,
            "Iterations": iterations,
            "Scored": f"{progress.evaluated:,} ({rate:,.0f} a second)",
            "Verdicts": format_verdicts(progress.verdicts),
            "Islands": _islands(progress),
        }
        if score := _score(progress):
            rows["Best score"] = score
        else:
            rows["Best loss"] = f"{_best(progress)}, on validation"
        if progress.spending:
            rows["Model"] = _spending(progress)
            shares += [used / limit for used, limit in _budgets(progress) if limit]
        table = Table.grid(padding=(0, 2))
        table.add_column(style="bold", no_wrap=True)
        table.add_column()
        if shares:
            table.add_row("Search", ProgressBar(1, max(shares), width=40))
        for label, value in rows.items():
            table.add_row(label, Text(value))
        return table


def _islands(progress: Progress) -> str:
    losses = sorted(loss for loss in progress.island_losses if loss is not None)
    shown = " ".join(f"{loss:.4g}" for loss in losses[:_ISLANDS_SHOWN])
    more = " ..." if len(losses) > _ISLANDS_SHOWN else ""
    return f"{shown}{more} (training estimates)" if losses else "-"


def _score(progress: Progress) -> str:
    """The best score of a program task, and nothing for any other."""
    best = progress.champion
    if best is None or best.metrics is None:
        return ""
    return f"{best.score:.7g}" + (
        f" (start: {-progress.baseline[1]:.7g})" if progress.baseline else ""
    )


def _best(progress: Progress) -> str:
    if progress.leader is None:
        text = "not known yet"
    else:
        loss, size = progress.leader
        text = f"{loss:.5g} at size {size}"
    if progress.baseline:
        name, loss = progress.baseline
        text += f" (baseline {name}: {loss:.5g})"
    return text


def _budgets(progress: Progress) -> list[tuple[float, float | None]]:
    spent, budget = progress.spending, progress.budget
    if spent is None:
        return []
    return [
        (spent.prompts - spent.in_flight, budget.max_prompts),
        (spent.tokens, budget.max_tokens),
        (spent.cost or 0, budget.max_cost),
    ]


def _spending(progress: Progress) -> str:
    spent, budget = progress.spending, progress.budget
    if spent is None:
        return ""

    def of(limit: int | None) -> str:
        return f" of {limit:,}" if limit else ""

    text = (
        f"{spent.prompts:,}{of(budget.max_prompts)} prompts ({spent.in_flight:,} in flight), "
        f"{spent.tokens:,}{of(budget.max_tokens)} tokens"
    )
    if spent.cost is not None or budget.max_cost:
        text += f", cost {format_cost(spent.cost or 0)}"
    return text + (f" of {format_cost(budget.max_cost)}" if budget.max_cost else "")

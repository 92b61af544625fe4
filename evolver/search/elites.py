"""MAP-Elites: the best program of each kind, where a kind is a size and a way to behave."""

import math
from collections.abc import Sequence

import numpy as np

from evolver.core.front import clearly_below
from evolver.core.problem import Array
from evolver.search import tuning
from evolver.search.archive import CLEAR_GAIN
from evolver.search.islands import rank
from evolver.settings import Settings
from evolver.store.program import Program

Bin = tuple[int, int] | None  # a sign and a magnitude
Cell = tuple[Bin, tuple[Bin, ...], tuple[tuple[str, Bin], ...]]


def behaviour_of(losses: Array | None) -> tuple[float, ...]:
    """Where a program errs, however much, from the loss of each training trajectory.

    That is how uneven the losses are, and the share of them that falls on the earlier half.
    """
    if losses is None or len(losses) < 2 or not (largest := np.abs(losses).max()):
        return ()
    sizes = np.abs(losses) / largest
    return float(sizes.std() / sizes.mean()), float(sizes[: len(sizes) // 2].sum() / sizes.sum())


class EliteGrid:
    """An Archive with one program in each cell, best first by training loss.

    A program's metrics span the grid: those among `features`, or all if it has none of them.
    """

    def __init__(self, features: Sequence[str] = ()) -> None:
        self._features = features
        self._cells: dict[Cell, Program] = {}
        self.programs: list[Program] = []

    def offer(self, program: Program) -> bool:
        cell = self._cell(program)
        rival = self._cells.get(cell)
        if rival is None and len(self._cells) == tuning.MOST_ELITES:
            rival = self.programs[-1]
        if rival is not None:
            # Each elite is stored, and breeding makes tiny gains by the thousand.
            if not clearly_below(program.loss, rival.loss, CLEAR_GAIN * program.estimated):
                return False
            del self._cells[self._cell(rival)]
        self._cells[cell] = program
        self.programs = sorted(self._cells.values(), key=rank)
        return True

    def _cell(self, program: Program) -> Cell:
        metrics = program.metrics
        chosen = [name for name in self._features if name in metrics]
        bins = tuning.BEHAVIOUR_BINS_AN_OCTAVE if chosen else tuning.METRIC_BINS_AN_OCTAVE
        return (
            _bin(program.size, tuning.SIZE_BINS_AN_OCTAVE),
            tuple(_bin(value, tuning.BEHAVIOUR_BINS_AN_OCTAVE) for value in program.behaviour),
            tuple((name, _bin(metrics[name], bins)) for name in chosen or sorted(metrics)),
        )


def elites_for(settings: Settings, features: Sequence[str]) -> EliteGrid | None:
    """An empty archive, if the run has prompts that draw from one."""
    return EliteGrid(features) if settings.uses_model and not settings.paper else None


def _bin(value: float, bins_an_octave: int) -> Bin:
    if not value or not math.isfinite(value):
        return None
    return (1 if value > 0 else -1), math.floor(bins_an_octave * math.log2(abs(value)))

"""Cartesian genetic programming, by the strategy that the settings name."""

from evolver.search.proposers.annealing import AnnealingProposer
from evolver.search.proposers.generations import GenerationsProposer
from evolver.search.protocol import Proposer
from evolver.settings import Settings
from evolver.task.loading import Task


def CgpProposer(task: Task, settings: Settings) -> Proposer:
    annealing = settings.cgp.strategy == "annealing"
    return (AnnealingProposer if annealing else GenerationsProposer)(task, settings)

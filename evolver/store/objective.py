"""What a run on a program task scores."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Objective:
    """`held_out` says whether test scores come from an evaluator that the search never had."""

    metric: str
    held_out: bool

"""How the scores of a program task are put into words, on the page and in the terminal alike."""

from collections.abc import Mapping

from evolver.store.objective import Objective


def format_metrics(metrics: Mapping[str, float]) -> str:
    return ", ".join(f"{name} {value:.7g}" for name, value in metrics.items())


def second_score_title(objective: Objective | None) -> str:
    return "Held-out score" if objective and objective.held_out else "Scored again"

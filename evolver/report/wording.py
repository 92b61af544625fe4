"""How a run's results are put into words, on the page and in the terminal alike."""

from evolver.store.summary import Summary

_REASONS = {
    "time": "its time was up",
    "max_iterations": "it reached its last iteration",
    "target": "it reached its target",
    "patience": "it had stopped improving",
    "exhausted": "its proposer had nothing more to try",
    "interrupted": "it was interrupted",
}


def format_loss(loss: float | None) -> str:
    if loss is None:
        return "-"
    return f"{loss:.6f}" if loss == 0 or 1e-3 <= abs(loss) < 1e6 else f"{loss:.5e}"


def state_phrase(summary: Summary) -> str:
    """What follows "The run"."""
    spent = summary.reason == "exhausted" and summary.usage.prompts
    why = "its prompts or tokens were spent" if spent else _REASONS.get(summary.reason or "")
    return {
        "running": "is running",
        "unfinished": "stopped before its end",
        "ended": f"ended because {why}",
    }[summary.state]


def equivalence_sentence(summary: Summary) -> str:
    """Whether the winner is a baseline in disguise, or nothing where that was not checked."""
    if summary.equivalent_to:
        return f"It computes the same estimates as {', '.join(summary.equivalent_to)}."
    if summary.equivalent_to is not None and summary.baselines:
        return "It does not compute the same estimates as any baseline."
    return ""

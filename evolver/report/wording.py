"""How a run's results are put into words, on the page and in the terminal alike."""

from evolver.store.objective import Objective
from evolver.store.summary import Summary

_REASONS = {
    "time": "its time was up",
    "max_iterations": "it reached its last iteration",
    "target": "it reached its target",
    "exact": "it had fitted the data to rounding error",
    "patience": "it had stopped improving",
    "exhausted": "its proposer had nothing more to try",
    "interrupted": "it was interrupted",
}

_LARGE_GAP = 0.2  # of the baseline's loss


def state_phrase(summary: Summary) -> str:
    """What follows "The run"."""
    spent = summary.reason == "exhausted" and summary.usage.prompts
    why = "its budget for the model was spent" if spent else _REASONS.get(summary.reason or "")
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


def comparison_sentence(summary: Summary) -> str:
    """Whether the winner beats the best baseline on test, or nothing where there is none."""
    if (found := summary.comparison) is None:
        return ""
    bar = abs(summary.baselines[found.baseline].test_loss or 0)

    def change(difference: float) -> str:
        if not bar:
            return f"{difference:+.3g}"
        percent = 100 * difference / bar
        return f"{percent:+,.0f}%" if 100 <= abs(percent) < 1e9 else f"{percent:+.3g}%"

    verb = {"beats": "beats", "ties": "ties with", "loses": "loses to"}[found.verdict]
    start = f"On test, the winner {verb} the best baseline, {found.baseline}"
    if found.difference == 0:
        return f"{start}: their losses are the same."
    if found.verdict == "beats" and bar and 0.999 * bar < -found.difference <= bar:
        return f"{start}: its loss is under a thousandth of that one's."
    interval = "the test data is too small for an interval"
    if found.low is not None and found.high is not None:
        ends = f"{change(found.low)} to {change(found.high)}"
        interval = f"95% interval {ends}, paired over {found.count:,} {found.parts}"
    sentence = f"{start}: its loss differs by {change(found.difference)} ({interval})."
    if found.verdict == "ties" and abs(found.difference) > _LARGE_GAP * bar:
        sentence += " So large a gap is a tie only because the test data is too little to judge it."
    return sentence


def second_score_title(objective: Objective | None) -> str:
    return "Held-out score" if objective and objective.held_out else "Scored again"

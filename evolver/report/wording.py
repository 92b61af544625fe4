"""How a run's results are put into words, on the page and in the terminal alike."""

from evolver.store.records import ModelUsage
from evolver.store.results import Measured, Objective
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

_MOST_ROWS = 16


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
    caveat = summary.comparison.caveat if summary.comparison else None
    return " ".join(filter(None, (_verdict_sentence(summary), caveat)))


def _verdict_sentence(summary: Summary) -> str:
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


def format_cost(cost: float) -> str:
    """Without a currency, because the user's prices name none."""
    if cost >= 1 or cost == 0:
        return f"{cost:,.2f}"
    return f"{cost:.4f}" if cost >= 1e-3 else f"{cost:.2g}"


def spending_lines(summary: Summary) -> list[tuple[str, str]]:
    """Labelled lines that follow the totals of prompts and tokens."""
    models, lines = summary.models, []
    if summary.cost is not None:
        text = f"{format_cost(summary.cost)} at the prices given"
        if unanswered := sum(model.unanswered_cost for model in models):
            text += f", and at most {format_cost(unanswered)} for prompts without a reply"
        if unpriced := [model.name for model in models if model.cost is None]:
            text += f", not counting {', '.join(unpriced)}"
        lines.append(("Cost", text))
    if reasoning := sum(model.reasoning_tokens for model in models):
        lines.append(("Reasoning", f"{reasoning:,} of the tokens out"))
    if len(models) > 1:
        lines += [("", f"{model.name}: {_account(model)}") for model in models]
    if empty := sum(model.replies_without_program for model in models):
        text = f"{empty:,} of {summary.usage.replies:,} replies held no program"
        if empty == summary.usage.replies:
            text += ", so no program here is a model's work"
        lines.append(("Unused", text))
    return lines


def _account(model: ModelUsage) -> str:
    tokens = model.prompt_tokens + model.completion_tokens
    cost = "" if model.cost is None else f", cost {format_cost(model.cost)}"
    return (
        f"{model.replies:,} replies, {model.improving_replies:,} better than their parents, "
        f"{tokens:,} tokens{cost}"
    )


def shown_points(summary: Summary) -> list[Measured]:
    """The front, evenly thinned if it is long. Its ends and the winner always stay."""
    front, last = summary.front, len(summary.front) - 1
    if len(front) <= _MOST_ROWS:
        return list(front)
    kept = {row * last // (_MOST_ROWS - 2) for row in range(_MOST_ROWS - 1)}
    return [point for place, point in enumerate(front) if place in kept or point == summary.best]

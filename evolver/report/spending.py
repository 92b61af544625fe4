"""What the models cost, in words, for the terminal and the page alike."""

from evolver.store.records import ModelUsage
from evolver.store.summary import Summary


def format_cost(cost: float) -> str:
    """Without a currency, because the user's prices name none."""
    return (
        f"{cost:,.2f}"
        if cost >= 1 or cost == 0
        else f"{cost:.4f}"
        if cost >= 1e-3
        else f"{cost:.2g}"
    )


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

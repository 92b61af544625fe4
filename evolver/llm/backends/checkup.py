"""One tiny request, to see that a model answers before a run depends on it."""

import threading
import time
from dataclasses import dataclass

from evolver.errors import EvolverError
from evolver.llm.backends.chat import Reply, count_tokens
from evolver.llm.backends.models import open_model
from evolver.llm.backends.server import RetryPolicy
from evolver.llm.replies.markdown import split_reasoning
from evolver.settings.llm import LlmSettings

_PROMPT = "Reply with the word OK."
_MAX_TOKENS = 16
_TIMEOUT_SECONDS = 120


@dataclass(frozen=True)
class ModelCheckup:
    """`detail` is what went wrong, or else what the request took."""

    name: str
    answers: bool
    detail: str
    advice: str = ""


def examine_model(name: str, settings: LlmSettings) -> ModelCheckup:
    timeout = min(settings.timeout_seconds, _TIMEOUT_SECONDS)
    quick = settings.model_copy(update={"timeout_seconds": timeout})
    started = time.monotonic()
    try:
        model, *_ = open_model(quick, threading.Event(), RetryPolicy(once=True), seed=0)
        model.load()
        request = model.encode(_PROMPT, _MAX_TOKENS)
        (reply,) = model.complete([request])
    except EvolverError as error:
        return ModelCheckup(name, False, str(error))
    if reply.error is not None:
        return ModelCheckup(name, False, reply.error)
    tokens = count_tokens(request, reply)
    detail = f"{time.monotonic() - started:.1f} s, {tokens[0]:,} tokens in, {tokens[1]:,} out"
    if (cost := settings.cost(*tokens)) is not None:
        detail += f", cost {cost:.2g}"
    return ModelCheckup(name, True, detail, _advice(settings, reply))


def _advice(settings: LlmSettings, reply: Reply) -> str:
    reasons = reply.reasoning or reply.reasoning_tokens or split_reasoning(reply.text)[0]
    if reasons and settings.max_tokens < 25_000:
        return (
            f"It reasons before it answers, which may use up all {settings.max_tokens:,} of "
            "llm.max_tokens. Such a model may need 25000."
        )
    if reply.completion_tokens is None:
        return "Its server reports no usage, so budgets will count a token for each byte."
    return ""

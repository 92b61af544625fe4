"""From `--model` and `--base-url` to a back end, and a tiny request to see that it answers."""

import importlib.util
import threading
import time
from collections.abc import Sequence
from dataclasses import dataclass

from evolver.errors import EvolverError, InputError
from evolver.llm.backends.chat import ChatModel, Reply, count_tokens
from evolver.llm.backends.endpoint import read_key
from evolver.llm.backends.server import RetryPolicy, ServerModel
from evolver.llm.replies.markdown import split_reasoning
from evolver.settings.llm import IN_PROCESS_PREFIX, LlmSettings

_PROMPT = "Reply with the word OK."
_MAX_TOKENS = 16
_TIMEOUT_SECONDS = 120


def check_model(settings: LlmSettings, *, priced: bool = False) -> None:
    """Refuse, without loading or contacting anything, any model that cannot be used.

    With `priced`, that includes one whose cost cannot be worked out.
    """
    for model in settings.each_model().values() or [settings]:
        _check_back_end(model)
        unpriced = [model.input_price, model.output_price].count(None)
        if unpriced == 1 or (unpriced and priced):
            where = (
                "Set input_price and output_price in its [[llm.models]] table"
                if settings.models
                else "Give --input-price and --output-price"
            )
            raise InputError(
                f"To count what {model.model!r} costs, evolver needs both of its prices. {where}, "
                "each for a million tokens. A model that costs nothing has the price 0."
            )


def _check_back_end(settings: LlmSettings) -> None:
    if settings.model in (None, IN_PROCESS_PREFIX):
        raise InputError(
            "This search needs a model: give --model hf:ID_OR_PATH to run one in this process, "
            "or --model NAME --base-url URL for an OpenAI-compatible server."
        )
    if not settings.in_process:
        if settings.base_url is None:
            raise InputError(
                f"The model {settings.model!r} needs --base-url, such as http://127.0.0.1:8000/v1. "
                f"There is no default server. To run it in this process, write {IN_PROCESS_PREFIX}"
                f"{settings.model}."
            )
        read_key(settings)
        return
    if settings.base_url is not None:
        raise InputError(
            f"A model that starts with {IN_PROCESS_PREFIX} runs in this process, "
            "so it takes no --base-url. Drop one of the two."
        )
    if not all(map(importlib.util.find_spec, ("torch", "transformers", "accelerate"))):
        raise InputError(
            "A model in this process needs the `local` extra. "
            "In evolver's checkout, run: pip install '.[local]'"
        )
    if settings.precision == "4bit" and not importlib.util.find_spec("bitsandbytes"):
        raise InputError('llm.precision = "4bit" needs a CUDA device and pip install bitsandbytes.')


def open_model(
    settings: LlmSettings, stop: threading.Event, policy: RetryPolicy, seed: int
) -> Sequence[ChatModel]:
    """One back end for a server; otherwise one for each device. Nothing is loaded yet."""
    if not settings.in_process:
        return [ServerModel(settings, stop, policy)]
    from evolver.llm.backends.in_process import open_copies

    return open_copies(settings, stop, seed)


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

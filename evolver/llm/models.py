"""From `--model` and `--base-url` to a back end."""

import importlib.util
import threading
from collections.abc import Sequence

from evolver.errors import InputError
from evolver.llm.chat import Model
from evolver.llm.endpoint import read_key
from evolver.llm.server import ServerModel
from evolver.settings.llm import IN_PROCESS_PREFIX, LlmSettings


def check_model(settings: LlmSettings) -> None:
    """Refuse, without loading or contacting anything, a model that cannot be used."""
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


def open_models(
    settings: LlmSettings, *, stop: threading.Event, patient: bool, seed: int
) -> Sequence[Model]:
    """One model for a server; otherwise one for each device. Nothing is loaded yet."""
    check_model(settings)
    if not settings.in_process:
        return [ServerModel(settings, stop, patient)]
    from evolver.llm.in_process import open_copies

    return open_copies(settings, stop, seed)

"""What every model back end takes and gives."""

import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

from evolver.settings.llm import LlmSettings

# Room for what a chat template wraps around the prompt, its default system prompt included.
_TEMPLATE_TOKENS = 256


@dataclass(frozen=True)
class Reply:
    """A model's answer, or else the `error` that says why there is none.

    Token counts are None where the back end does not know them.
    """

    text: str = ""
    reasoning: str = ""
    cut_short: bool = False
    prompt_tokens: int | None = None
    completion_tokens: int | None = None
    error: str | None = None
    # The model certainly did no work on the request, so no budget pays for it.
    free: bool = False
    # The part of `completion_tokens` that is known to be reasoning, shown or not.
    reasoning_tokens: int = 0
    # What the model, or a filter in front of it, said in place of an answer.
    refusal: str = ""


# Takes a refused request's place in its batch, the refusal, and the request that replaces it.
Resending = Callable[[int, str, bytes], None]


class ChatModel(Protocol):
    """One server, or one copy of a model on one device."""

    # This many threads call `complete`, each with up to `batch_size` requests.
    threads: int
    batch_size: int

    @property
    def down(self) -> bool:
        """Whether an outage was met lately, so that another model is the better choice."""

    def load(self) -> None:
        """Do the slow part of starting. Each thread calls it before its first request."""

    def encode(self, prompt: str, max_tokens: int) -> bytes:
        """The request, exactly as it will be audited, stored and sent."""

    def complete(
        self, requests: Sequence[bytes], resending: Resending | None = None
    ) -> list[Reply]:
        """One reply for each request. An error that is raised ends the run.

        A request that a server refuses for its form is amended, and `resending` hears of it first.
        """


def encode_request(
    settings: LlmSettings, prompt: str, max_tokens: int, cap_field: str = "max_tokens"
) -> bytes:
    """A chat-completions body. Settings left unset are left out, since some servers refuse them.

    There is no system message, because reasoning models do worse with one.
    """
    body = {
        "model": settings.model,
        "messages": [{"role": "user", "content": prompt}],
        cap_field: max_tokens,
        "temperature": settings.temperature,
        "top_p": settings.top_p,
        "reasoning_effort": settings.reasoning_effort,
    }
    return json.dumps({name: value for name, value in body.items() if value is not None}).encode()


def most_prompt_tokens(prompt: str) -> int:
    """An upper bound that needs no tokenizer: no token is shorter than a byte."""
    return len(prompt.encode()) + _TEMPLATE_TOKENS


def read_request(request: bytes) -> tuple[str, int]:
    """The prompt and the token cap that `encode_request` was given."""
    body = json.loads(request)
    return body["messages"][0]["content"], body.get("max_tokens") or body["max_completion_tokens"]


def count_tokens(request: bytes, reply: Reply) -> tuple[int, int]:
    """Prompt and completion tokens. Upper bounds stand in for counts that the server left out."""
    prompt, max_tokens = read_request(request)
    written = max_tokens if reply.cut_short else len((reply.reasoning + reply.text).encode())
    return (
        reply.prompt_tokens or most_prompt_tokens(prompt),
        reply.completion_tokens or min(written, max_tokens),
    )

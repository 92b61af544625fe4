"""Reads the JSON of a chat completion or an error, in each server's dialect."""

import contextlib
import json
import re
from dataclasses import dataclass
from typing import Any

from evolver.llm.backends.chat import Reply

_MOST_TOKENS = 10**9
_FILTERED = ("content_filter", "refusal", "safety")
_DEEPEST_MESSAGE = 6
_PARAMETER = re.compile(r'"param\\*": ?\\*"([\w.]{1,40})')
_ECHO = re.compile(r"""["'](?:input|messages)["']: """)


class Malformed(Exception):
    """The body is neither a completion nor an error."""


@dataclass(frozen=True)
class InnerError:
    """An error in a response whose status was 200, because it arose after the headers went out."""

    status: int
    body: str
    generated: bool  # Part of a reply came with it, and may have been billed.


def read_completion(body: bytes) -> Reply | InnerError:
    try:
        answer = json.loads(body.decode("utf-8-sig", errors="replace"))
        if answer.get("error") and not answer.get("choices"):
            return _inner_error(answer["error"], generated=False)
        choice = answer["choices"][0]
        finish = str(choice.get("finish_reason")).lower()
        if error := choice.get("error") or answer.get("error") or finish == "error":
            return _inner_error(error, generated=True)
        filtered = finish.startswith(_FILTERED)
        # Gemini leaves the message out when thought or a filter left nothing of it.
        message = (
            (choice.get("message") or {}) if filtered or finish == "length" else choice["message"]
        )
        refusal = _text(message.get("refusal")) or "a content filter stopped the reply" * filtered
        prompt_tokens, completion_tokens, reasoning_tokens = _usage(answer.get("usage"))
        return Reply(
            text=_text(message.get("content")),
            reasoning=_text(message.get("reasoning") or message.get("reasoning_content")),
            cut_short=finish == "length" or filtered,
            prompt_tokens=prompt_tokens or None,
            completion_tokens=completion_tokens or None,
            reasoning_tokens=reasoning_tokens,
            refusal=refusal,
        )
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        raise Malformed from None


def error_message(body: str) -> str:
    """The sentence inside an error's JSON. Gemini wraps it in a list, and gateways in a string."""
    error: Any = body
    for _ in range(_DEEPEST_MESSAGE):
        if isinstance(error, str):
            body = error
            with contextlib.suppress(ValueError, RecursionError):
                error = json.loads(error)
        if isinstance(error, list) and error:
            error = error[0]
        if isinstance(error, dict):
            metadata = error.get("metadata")  # OpenRouter keeps its provider's error there.
            raw = metadata.get("raw") if isinstance(metadata, dict) else None
            error = raw or error.get("error") or error.get("detail") or error.get("message")
    return body


def complaint(body: str) -> str:
    """An error's sentence after the parameter that it blames, without any echo of the request."""
    message = _ECHO.split(error_message(body), maxsplit=1)[0]
    blamed = _PARAMETER.search(body)
    return f"{blamed[1]}: {message}" if blamed and blamed[1] not in message else message


def _inner_error(error: Any, *, generated: bool) -> InnerError:
    if error is True:
        error = "the reply broke off with an error"
    code = str(error.get("code")) if isinstance(error, dict) else ""
    status = int(code) if len(code) == 3 and code.isdecimal() and code >= "400" else 500
    return InnerError(status, json.dumps({"error": error}), generated)


def _usage(usage: Any) -> tuple[int, int, int]:
    """Prompt, completion and reasoning tokens, with all reasoning counted as completion.

    OpenAI includes reasoning in `completion_tokens`. Gemini has it only in `total_tokens`.
    """
    prompt, shown, total = (
        _count(usage, f"{of}_tokens") for of in ("prompt", "completion", "total")
    )
    details = usage.get("completion_tokens_details") if isinstance(usage, dict) else None
    reasoning = _count(details, "reasoning_tokens") or _count(usage, "reasoning_tokens")
    completion = max(shown, total - prompt)
    if reasoning > completion:
        completion += reasoning
    return prompt, completion, max(reasoning, completion - shown if prompt else 0)


def _count(usage: Any, name: str) -> int:
    count = usage.get(name) if isinstance(usage, dict) else None
    return count if type(count) is int and 0 < count < _MOST_TOKENS else 0


def _text(content: Any) -> str:
    """Content is a string, null, or a list of parts."""
    if isinstance(content, list):
        return "".join(part.get("text") or "" for part in content)
    if isinstance(content, str | None):
        return content or ""
    raise TypeError("content is not text")

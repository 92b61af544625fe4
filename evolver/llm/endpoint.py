"""One attempt at an OpenAI-compatible chat endpoint.

The request goes out as the very bytes that were audited, and the response is read under a size
limit and a deadline. Every word that comes back has the key removed here.
"""

import contextlib
import ipaddress
import json
import os
import re
import threading
import time
from email.utils import parsedate_to_datetime
from typing import Any
from urllib.parse import urlsplit

import requests
import urllib3

from evolver.errors import InputError
from evolver.llm.chat import Reply
from evolver.settings.llm import LlmSettings
from evolver.text import printable

MAX_RESPONSE_BYTES = 16 << 20
_CONNECT_SECONDS = 10
_LONGEST_RETRY_AFTER = 3600
_MOST_TOKENS = 10**9
# These say that the server cannot work now, whatever it is asked.
_OUTAGE_STATUSES = (429, 502, 503, 529)
_UNKNOWN_MODEL = re.compile(
    r"model_not_found|(invalid|unknown|unsupported|no such|not a valid) model"
    r"|model.{0,200}(not found|not exist)|server is pinned to",
    re.IGNORECASE,
)
# A shorter key is a placeholder such as "x", and hiding it would mangle every reply.
_SHORTEST_SECRET = 8


class Setback(Exception):
    """A failure that another attempt may not meet. After an `outage`, nothing was generated."""

    def __init__(self, reason: str, *, outage: bool = False, retry_after: float = 0) -> None:
        super().__init__(reason)
        self.billable = not outage
        self.outage = outage
        self.retry_after = retry_after


def read_key(settings: LlmSettings) -> str:
    key = os.environ.get(settings.api_key_env, "").strip()
    if not re.fullmatch(r"[!-~]*", key):
        raise InputError(f"The key in {settings.api_key_env} has spaces or non-ASCII characters.")
    return key


class Endpoint:
    """Each thread calls `connect` once, and then `attempt`."""

    def __init__(self, settings: LlmSettings) -> None:
        base = str(settings.base_url).rstrip("/").removesuffix("/chat/completions")
        self.url = f"{base}/chat/completions"
        # Ollama ignores the newer name, and OpenAI's reasoning models refuse the older one.
        self.cap_field = "max_tokens"
        self._settings = settings
        self._key = read_key(settings)
        self._local = threading.local()

    def connect(self) -> None:
        session = self._local.session = requests.Session()
        session.trust_env = not _is_loopback(self.url)  # A proxy's loopback is not ours.

    def attempt(self, request: bytes) -> Reply:
        timeout = self._settings.timeout_seconds
        deadline = time.monotonic() + timeout
        try:
            with self._local.session.post(
                self.url,
                data=request,
                headers={"Content-Type": "application/json"},
                auth=self._authorise,
                timeout=(min(timeout, _CONNECT_SECONDS), timeout),
                allow_redirects=False,
                stream=True,
            ) as response:
                body = _read(response, deadline)
        except (requests.ReadTimeout, urllib3.exceptions.ReadTimeoutError, TimeoutError):
            raise Setback(f"no reply within {timeout:g} s (llm.timeout_seconds)") from None
        except (OSError, urllib3.exceptions.HTTPError) as error:
            # requests wraps a failure to connect, and only that, in a MaxRetryError.
            cause = error.args[0] if error.args else None
            unreached = isinstance(cause, urllib3.exceptions.MaxRetryError)
            what = "cannot connect" if unreached else "the connection broke"
            raise Setback(f"{what} ({self._quote(_root(error))})", outage=unreached) from None
        if response.status_code == 200:
            return self._reply(body)
        return self._refusal(response, body.decode(errors="replace"), request)

    def _authorise(self, request: requests.PreparedRequest) -> requests.PreparedRequest:
        if self._key:
            request.headers["Authorization"] = f"Bearer {self._key}"
        return request

    def _refusal(self, response: requests.Response, body: str, request: bytes) -> Reply:
        status = response.status_code
        said = f"HTTP {status}: {self._quote(_message(body)) or 'no reason given'}"
        if status in (408, 409, 429) or status >= 500:
            wait = _retry_after(response.headers.get("Retry-After", ""))
            raise Setback(said, outage=status in _OUTAGE_STATUSES, retry_after=wait)
        wants_newer_name = "max_completion_tokens" in body and "support" in body
        if wants_newer_name and "max_tokens" in json.loads(request):
            self.cap_field = "max_completion_tokens"
            return Reply(error=said, free=True)
        server = f"The model server at {self.url}"
        if status in (401, 402, 403):
            variable = self._settings.api_key_env
            advice = f"Check the key in {variable}" if self._key else f"Set {variable} to your key"
            raise InputError(f"{server} refused access ({said}). {advice}.")
        if status in (404, 405) or status < 400 or _UNKNOWN_MODEL.search(body[:2000]):
            raise InputError(
                f"{server} does not offer the model {self._settings.model!r} ({said}). "
                "Check --model, and --base-url, which usually ends in /v1."
            )
        return Reply(error=said, free=True)

    def _reply(self, body: bytes) -> Reply:
        try:
            answer = json.loads(body.decode("utf-8-sig", errors="replace"))
            choice = answer["choices"][0]
            message = choice["message"]
            reasoning = message.get("reasoning") or message.get("reasoning_content")
            usage = answer.get("usage")
            return Reply(
                text=self._redact(_text(message.get("content"))),
                reasoning=self._redact(_text(reasoning)),
                cut_short=choice.get("finish_reason") == "length",
                prompt_tokens=_count(usage, "prompt_tokens"),
                completion_tokens=_count(usage, "completion_tokens"),
            )
        except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
            shown = self._quote(body.decode(errors="replace"))
            raise Setback(f"the reply is not a chat completion: {shown}") from None

    def _redact(self, text: str) -> str:
        if len(self._key) >= _SHORTEST_SECRET:
            escaped = json.dumps(self._key)[1:-1]
            for form in (self._key, escaped, escaped.replace("/", "\\/")):
                text = text.replace(form, "[key]")
        return text.encode(errors="replace").decode()  # JSON can carry lone surrogates.

    def _quote(self, text: str) -> str:
        """A server's words, fit for one line of a log. The key goes before any cut can split it."""
        return printable(" ".join(self._redact(text)[:300].split()))


def _is_loopback(url: str) -> bool:
    host = urlsplit(url).hostname or ""
    with contextlib.suppress(ValueError):
        return ipaddress.ip_address(host).is_loopback
    return host == "localhost"


def _read(response: requests.Response, deadline: float) -> bytes:
    body = bytearray()
    # read1 returns what has arrived, so a server that drips bytes still meets the deadline.
    while chunk := response.raw.read1(1 << 16, decode_content=True):
        body += chunk
        if len(body) > MAX_RESPONSE_BYTES:
            raise Setback(f"the reply is larger than {MAX_RESPONSE_BYTES:,} bytes")
        if time.monotonic() > deadline:
            raise TimeoutError
    return bytes(body)


def _root(error: BaseException) -> str:
    while cause := error.__cause__ or error.__context__:
        error = cause
    return str(error)


def _retry_after(header: str) -> float:
    """The header holds either seconds or a date."""
    seconds = 0.0
    if re.fullmatch(r"[0-9]+(\.[0-9]+)?", header.strip()):
        seconds = float(header)
    else:
        with contextlib.suppress(ValueError, OverflowError):
            seconds = parsedate_to_datetime(header).timestamp() - time.time()
    return min(seconds, _LONGEST_RETRY_AFTER)


def _message(body: str) -> str:
    """The sentence inside an error's JSON, wherever this server puts it."""
    with contextlib.suppress(ValueError, RecursionError):
        error = json.loads(body)
        for name in ("error", "detail", "message"):
            if isinstance(error, dict) and name in error:
                error = error[name]
        if isinstance(error, str):
            return error
    return body


def _text(content: Any) -> str:
    """Content is a string, null, or a list of parts."""
    if isinstance(content, list):
        return "".join(part.get("text") or "" for part in content)
    if isinstance(content, str | None):
        return content or ""
    raise TypeError("content is not text")


def _count(usage: Any, name: str) -> int | None:
    count = usage.get(name) if isinstance(usage, dict) else None
    return count if type(count) is int and 0 < count < _MOST_TOKENS else None

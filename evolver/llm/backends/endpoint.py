"""One attempt at an OpenAI-compatible chat endpoint, and what its failure means.

Every word that comes back has the key removed here.
"""

import contextlib
import json
import os
import re
import ssl
import time
from dataclasses import replace
from email.utils import parsedate_to_datetime

import urllib3

from evolver.errors import InputError
from evolver.llm.backends.chat import Reply, read_request
from evolver.llm.backends.completions import (
    InnerError,
    Malformed,
    complaint,
    error_message,
    read_completion,
)
from evolver.llm.backends.transport import MAX_RESPONSE_BYTES, TooLarge, Transport
from evolver.settings.llm import LlmSettings
from evolver.text import printable

_LONGEST_RETRY_AFTER = 3600
# These say that the server cannot work now, whatever it is asked.
_OUTAGE_STATUSES = (429, 502, 503, 529)
# After these a gateway has stopped waiting, but the model may have gone on.
_TIMEOUT_STATUSES = (408, 504, 524)
_UNKNOWN_MODEL = re.compile(
    r"model_not_found|(invalid|unknown|unsupported|no such|not a valid) model"
    r"|model.{0,200}(not found|not exist)|server is pinned to",
    re.IGNORECASE,
)
# Not "exceeded your current quota", which Gemini also says of a limit that clears in a minute.
_NO_CREDIT = re.compile(r"insufficient_quota|credit balance is too low|billing_hard_limit", re.I)
# OpenRouter holds credit back for each request in flight, and frees it when that is answered.
_CREDIT_HELD = re.compile(r"in_flight_budget|current in-flight requests", re.IGNORECASE)
_QUOTED_RETRY_AFTER = re.compile(r'"retry-after": ?"?([0-9.]+)', re.IGNORECASE)
_BAD_KEY = re.compile(
    r"api.key.(is )?(not valid|not found|invalid|expired)|(valid|incorrect).api.key"
    r"|authorization header",
    re.IGNORECASE,
)
_MODERATED = re.compile(r"flagged|moderation", re.IGNORECASE)
_TOO_LARGE = re.compile(r"request too large", re.IGNORECASE)
_CONTEXT_FULL = re.compile(r"context.(length|size|window|limit)|prompt is too long", re.I)
_CAP_REACHED = re.compile(r"model output limit was reached", re.IGNORECASE)
# A shorter key is a placeholder such as "x", and hiding it would mangle every reply.
_SHORTEST_SECRET = 8


class TransientFault(Exception):
    """A failure that another attempt may not meet.

    After an `outage`, nothing was generated. A `billable` attempt may have been paid for. A `busy`
    server has shown that it is at work for this account.
    """

    def __init__(
        self,
        reason: str,
        *,
        outage: bool = False,
        billable: bool = False,
        busy: bool = False,
        retry_after: float = 0,
    ) -> None:
        super().__init__(reason)
        self.outage = outage
        self.billable = billable
        self.busy = busy
        self.retry_after = retry_after


class Refused(Exception):
    """The server did no work on this request. Its `complaint` may say what it would accept."""

    def __init__(self, reason: str, complaint: str = "") -> None:
        super().__init__(reason)
        self.complaint = complaint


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
        self._server = f"The model server at {self.url}"
        self._settings = settings
        self._key = read_key(settings)
        self._transport = Transport(
            self.url, self._key, settings.timeout_seconds, settings.concurrency
        )

    def connect(self) -> None:
        self._transport.connect()

    def attempt(self, request: bytes) -> Reply:
        """Raises TransientFault if it may succeed later, Refused if another may, or InputError."""
        try:
            response = self._transport.post(request)
        except TimeoutError:
            late = f"no reply within {self._settings.timeout_seconds:g} s (llm.timeout_seconds)"
            raise TransientFault(late, billable=True) from None
        except TooLarge:
            large = f"the reply is larger than {MAX_RESPONSE_BYTES:,} bytes"
            raise TransientFault(large, billable=True) from None
        except (OSError, urllib3.exceptions.HTTPError) as error:
            raise self._connection_failure(error) from None
        wait = _retry_after(response.headers.get("Retry-After", ""))
        if response.status != 200:
            body = response.body.decode(errors="replace")
            return self._refusal(response.status, body, request, wait)
        return self._reply(response.body, request, wait)

    def _connection_failure(self, error: Exception) -> Exception:
        root = _root(error)
        reason = self._quote(str(root))
        bad_bundle = "CA certificate bundle" in reason or "NO_CERTIFICATE" in reason
        if bad_bundle or isinstance(root, ssl.SSLCertVerificationError):
            return InputError(
                f"{self._server} has a certificate that cannot be verified ({reason}). Set "
                "REQUESTS_CA_BUNDLE to a PEM file that holds the authority that signed it."
            )
        if "WRONG_VERSION_NUMBER" in reason or "RECORD_LAYER_FAILURE" in reason:
            return InputError(f"{self._server} does not speak HTTPS. Try http:// in --base-url.")
        # requests wraps a failure to connect, and only that, in a MaxRetryError.
        if error.args and isinstance(error.args[0], urllib3.exceptions.MaxRetryError):
            return TransientFault(f"cannot connect ({reason})", outage=True)
        return TransientFault(f"the connection broke ({reason})", billable=True)

    def _reply(self, body: bytes, request: bytes, retry_after: float) -> Reply:
        try:
            reply = read_completion(body)
        except Malformed:
            shown = self._quote(body.decode(errors="replace"))
            raise TransientFault(
                f"the reply is not a chat completion: {shown}", billable=True
            ) from None
        if isinstance(reply, InnerError):
            if reply.generated:
                reason = self._quote(error_message(reply.body))
                raise TransientFault(f"the reply was not finished: {reason}", billable=True)
            return self._refusal(reply.status, reply.body, request, retry_after)
        text, reasoning, refusal = map(self._redact, (reply.text, reply.reasoning, reply.refusal))
        return replace(reply, text=text, reasoning=reasoning, refusal=refusal)

    def _refusal(self, status: int, body: str, request: bytes, retry_after: float) -> Reply:
        said = f"HTTP {status}: {self._quote(error_message(body)) or 'no reason given'}"
        objection = self._quote(complaint(body), 1000)
        body = body[:4000]
        if not retry_after and (quoted := _QUOTED_RETRY_AFTER.search(body)):
            retry_after = _retry_after(quoted[1])
        if status == 402 and _CREDIT_HELD.search(body):
            raise TransientFault(said, outage=True, busy=True, retry_after=retry_after)
        if status == 402 or _NO_CREDIT.search(body):
            raise InputError(
                f"{self._server} says that the account has no credit or quota left ({said}). "
                "Add some, then continue with `evolver resume`."
            )
        if _TOO_LARGE.search(body):  # It comes as a 429, but no wait makes the request fit.
            raise Refused(f"{said} Lower llm.max_tokens, which counts too.", objection)
        if status in (408, 409, 429) or status >= 500:
            outage, billable = status in _OUTAGE_STATUSES, status in _TIMEOUT_STATUSES
            raise TransientFault(said, outage=outage, billable=billable, retry_after=retry_after)
        if _CAP_REACHED.search(body):  # Reasoning took the whole cap.
            cap = read_request(request)[1]
            return Reply(cut_short=True, completion_tokens=cap, reasoning_tokens=cap)
        if status == 403 and _MODERATED.search(body):  # This prompt is refused, not the key.
            raise Refused(said)
        if status in (401, 403) or _BAD_KEY.search(body):
            raise InputError(f"{self._server} refused access ({said}). {self._key_advice()}.")
        if status in (404, 405) or status < 400 or _UNKNOWN_MODEL.search(body):
            raise InputError(
                f"{self._server} does not offer the model {self._settings.model!r} ({said}). "
                "Check --model, and --base-url, which usually ends in /v1."
            )
        if _CONTEXT_FULL.search(objection):
            said += " Lengthen the server's context, or show fewer programs with llm.parents."
        raise Refused(said, objection)

    def _key_advice(self) -> str:
        if not (variable := self._settings.api_key_env):
            return "No key was sent: set this model's api_key_env to the variable that holds one"
        return f"Check the key in {variable}" if self._key else f"Set {variable} to your key"

    def _redact(self, text: str) -> str:
        if len(self._key) >= _SHORTEST_SECRET:
            escaped = json.dumps(self._key)[1:-1]
            for form in (self._key, escaped, escaped.replace("/", "\\/")):
                text = text.replace(form, "[key]")
        return text.encode(errors="replace").decode()  # JSON can carry lone surrogates.

    def _quote(self, text: str, most: int = 300) -> str:
        """A server's words, fit for one line of a log. The key goes before any cut can split it."""
        return printable(" ".join(self._redact(text)[:most].split()))


def _root(error: BaseException) -> BaseException:
    while cause := error.__cause__ or error.__context__:
        error = cause
    return error


def _retry_after(header: str) -> float:
    """The header holds either seconds or a date."""
    seconds = 0.0
    if re.fullmatch(r"[0-9]+(\.[0-9]+)?", header.strip()):
        seconds = float(header)
    else:
        with contextlib.suppress(ValueError, OverflowError):
            seconds = parsedate_to_datetime(header).timestamp() - time.time()
    return min(seconds, _LONGEST_RETRY_AFTER)

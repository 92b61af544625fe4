"""A model behind an OpenAI-compatible server, and when to try it again."""

import math
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import structlog
import tenacity

from evolver.errors import EvolverError
from evolver.llm.chat import Reply, encode_request, read_request
from evolver.llm.endpoint import Endpoint, Setback
from evolver.settings.llm import LlmSettings

log = structlog.get_logger(__name__)

_BACK_OFF = tenacity.wait_exponential(multiplier=0.5, max=60) + tenacity.wait_random(0, 0.25)
# An outage is waited out for ever. Any other failure may be the prompt's own fault, which is
# likelier while other prompts get their answers.
_ATTEMPTS_WHILE_OTHERS_SUCCEED = 5
_ATTEMPTS_WHILE_ALL_FAIL = 20
_ATTEMPTS_BEFORE_HANDING_OVER = 3
_DOWN_SECONDS = 60


@dataclass(frozen=True, kw_only=True)
class RetryPolicy:
    """What the run around a model allows."""

    # A server that has never answered may simply not be there. Unless the run is patient, it is
    # given `startup_seconds`.
    patient: bool = False
    # A budget counts tokens or money, so an attempt that may have been billed is the last.
    metered: bool = False
    # Someone is waiting to hear of the first failure.
    once: bool = False
    # Whether another model could take the prompt's place, so that no outage need be waited out.
    has_stand_in: Callable[[], bool] = lambda: False


def seems_cut(prompt: str, tokens_read: int) -> bool:
    """Whether a server silently dropped part of a prompt, to judge by its own count.

    Prose and code take 3 to 4 characters a token, and a context's length is a power of two.
    """
    if tokens_read < 1000:
        return False
    at_a_limit = abs(tokens_read - 2 ** round(math.log2(tokens_read))) <= 4
    return len(prompt) / tokens_read > (3 if at_a_limit else 6)


class _Stopped(Exception):
    """The run ended during a back-off."""


class _Setbacks:
    """How one request has failed so far."""

    def __init__(self) -> None:
        self.since = time.monotonic()
        self.last = Setback("")
        # Attempts that the server may have worked on.
        self.doubtful = 0
        self.handed_over = False

    def note(self, state: tenacity.RetryCallState) -> None:
        error = state.outcome.exception() if state.outcome else None
        if isinstance(error, Setback):
            self.last = error
            self.doubtful += not error.outage


class ServerModel:
    """Waits out failures until `stop` is set."""

    batch_size = 1

    def __init__(self, settings: LlmSettings, stop: threading.Event, policy: RetryPolicy) -> None:
        self.threads = settings.concurrency
        self._settings = settings
        self._stop = stop
        self._policy = policy
        self._endpoint = Endpoint(settings)
        self._last_answer = 0.0
        self._down_until = 0.0
        self._warned_of_cuts = False

    @property
    def down(self) -> bool:
        return time.monotonic() < self._down_until

    def load(self) -> None:
        self._endpoint.connect()

    def encode(self, prompt: str, max_tokens: int) -> bytes:
        return encode_request(self._settings, prompt, max_tokens, self._endpoint.cap_field)

    def complete(self, requests: Sequence[bytes]) -> list[Reply]:
        return [self._complete(request) for request in requests]

    def _complete(self, request: bytes) -> Reply:
        setbacks = _Setbacks()
        retrying = tenacity.Retrying(
            retry=tenacity.retry_if_exception_type(Setback),
            after=setbacks.note,
            stop=lambda state: self._gives_up(state, setbacks),
            wait=lambda state: max(setbacks.last.retry_after, _BACK_OFF(state)),
            before_sleep=self._log_setback,
            sleep=self._sleep,
            reraise=True,
        )
        try:
            reply = retrying(self._endpoint.attempt, request)
        except Setback as setback:
            if not (self._is_trusted() or self._is_charged(setback) or setbacks.handed_over):
                raise EvolverError(
                    f"The model server at {self._endpoint.url} gave no answer: {setback}. "
                    "Check --base-url, or raise llm.startup_seconds if it is still starting."
                ) from None
            return Reply(error=str(setback), free=not setbacks.doubtful)
        except _Stopped:
            return Reply(error=f"the run ended after: {setbacks.last}", free=not setbacks.doubtful)
        if reply.error is None:
            self._last_answer, self._down_until = time.monotonic(), 0.0
            self._check_prompt_was_read(request, reply)
        return reply

    def _check_prompt_was_read(self, request: bytes, reply: Reply) -> None:
        prompt, _ = read_request(request)
        if not self._warned_of_cuts and seems_cut(prompt, reply.prompt_tokens or 0):
            self._warned_of_cuts = True
            log.warning(
                f"The server of {self._settings.model!r} seems to cut prompts short: it read "
                f"{reply.prompt_tokens:,} tokens of one with {len(prompt):,} characters. Lengthen "
                "its context. For Ollama, start it with OLLAMA_CONTEXT_LENGTH=16384."
            )

    def _is_trusted(self) -> bool:
        return bool(self._last_answer) or self._policy.patient or self._policy.once

    def _is_charged(self, setback: Setback) -> bool:
        return self._policy.metered and setback.billable

    def _gives_up(self, state: tenacity.RetryCallState, setbacks: _Setbacks) -> bool:
        if self._policy.once or self._is_charged(setbacks.last):
            return True
        if setbacks.last.outage and state.attempt_number >= _ATTEMPTS_BEFORE_HANDING_OVER:
            self._down_until = time.monotonic() + max(_DOWN_SECONDS, setbacks.last.retry_after)
            if self._policy.has_stand_in():
                setbacks.handed_over = True
                return True
        if not self._is_trusted():
            waited = time.monotonic() - setbacks.since
            return state.attempt_number > 2 and waited >= self._settings.startup_seconds
        if self._last_answer > setbacks.since:
            return setbacks.doubtful >= _ATTEMPTS_WHILE_OTHERS_SUCCEED
        return setbacks.doubtful >= _ATTEMPTS_WHILE_ALL_FAIL

    def _sleep(self, seconds: float) -> None:
        if self._stop.wait(seconds):
            raise _Stopped

    def _log_setback(self, state: tenacity.RetryCallState) -> None:
        # Attempts 1, 2, 4, 8 and so on, so that a weekend's outage does not fill the log.
        if state.attempt_number.bit_count() == 1 and state.outcome:
            log.warning(
                "The model server failed; trying again",
                model=self._settings.model,
                reason=str(state.outcome.exception()),
                attempt=state.attempt_number,
                wait_seconds=round(state.upcoming_sleep, 1),
            )

"""A model behind an OpenAI-compatible server, and when to try it again."""

import functools
import math
import re
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import structlog
import tenacity

from evolver.errors import EvolverError
from evolver.llm.backends.chat import Reply, Resending, read_request
from evolver.llm.backends.dialect import ServerDialect
from evolver.llm.backends.endpoint import Endpoint, Refused, TransientFault
from evolver.llm.replies.markdown import begins_in_reasoning, split_reasoning
from evolver.settings.llm import LlmSettings

# Tokenizers first split text into about these pieces, and make at least one token of each.
_PIECE = re.compile(r"[^\w\n]?[^\W\d]+|\d{1,3}|[^\w\s]+")
_SHORTEST_CONTEXT = 1000

log = structlog.get_logger(__name__)

_BACK_OFF = tenacity.wait_exponential(multiplier=0.5, max=60) + tenacity.wait_random(0, 0.25)
# An outage is waited out for ever. Any other failure may be the prompt's own fault, which is
# likelier while other prompts get their answers.
_ATTEMPTS_WHILE_OTHERS_SUCCEED = 5
_ATTEMPTS_WHILE_ALL_FAIL = 20
_ATTEMPTS_BEFORE_HANDING_OVER = 3
_DOWN_SECONDS = 60


class TruncationWatch:
    """Tells from a server's own counts whether it silently drops part of each long prompt."""

    def __init__(self) -> None:
        self._pieces: dict[int, int] = {}  # of the first prompt with each count at a usual limit

    def seems_cut(self, prompt: str, tokens_read: int) -> bool:
        """Either the count is far too low, or it stays at a limit for prompts of other lengths.

        One count at a power of two shows nothing, since a whole prompt may have that length.
        """
        if tokens_read < _SHORTEST_CONTEXT:
            return False
        pieces = len(_PIECE.findall(prompt))
        if tokens_read < 0.75 * pieces:
            return True
        if abs(tokens_read - 2 ** round(math.log2(tokens_read))) > 4:
            return False
        return not math.isclose(pieces, self._pieces.setdefault(tokens_read, pieces), rel_tol=0.15)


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


class _Stopped(Exception):
    """The run ended during a back-off."""


class _Setbacks:
    """How one request has failed so far."""

    def __init__(self) -> None:
        self.since = time.monotonic()
        self.last = TransientFault("")
        # Attempts that the server may have worked on.
        self.doubtful = 0
        self.handed_over = False

    def note(self, state: tenacity.RetryCallState) -> None:
        error = state.outcome.exception() if state.outcome else None
        if isinstance(error, TransientFault):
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
        self._dialect = ServerDialect(settings)
        self._truncation = TruncationWatch()
        self._is_there = False
        self._template_opens_reasoning = False
        self._last_answer = 0.0
        self._down_until = 0.0
        self._warned_of_cuts = False

    @property
    def down(self) -> bool:
        return time.monotonic() < self._down_until

    def load(self) -> None:
        self._endpoint.connect()

    def encode(self, prompt: str, max_tokens: int) -> bytes:
        return self._dialect.encode(prompt, max_tokens)

    def complete(
        self, requests: Sequence[bytes], resending: Resending | None = None
    ) -> list[Reply]:
        tell = resending or (lambda *_: None)
        return [
            self._negotiate(request, functools.partial(tell, place))
            for place, request in enumerate(requests)
        ]

    def _negotiate(self, request: bytes, resending: Callable[[str, bytes], None]) -> Reply:
        while True:
            try:
                return self._complete(request)
            except Refused as refusal:
                amended = self._dialect.amend(request, refusal.complaint)
                if amended is None or self._stop.is_set():
                    return Reply(error=str(refusal), free=True)
                request = amended
                resending(str(refusal), request)

    def _complete(self, request: bytes) -> Reply:
        setbacks = _Setbacks()
        retrying = tenacity.Retrying(
            retry=tenacity.retry_if_exception_type(TransientFault),
            after=setbacks.note,
            stop=lambda state: self._gives_up(state, setbacks),
            wait=lambda state: max(setbacks.last.retry_after, _BACK_OFF(state)),
            before_sleep=self._log_setback,
            sleep=self._sleep,
            reraise=True,
        )
        try:
            reply = retrying(self._endpoint.attempt, request)
        except TransientFault as setback:
            if not (self._is_trusted() or self._is_charged(setback) or setbacks.handed_over):
                raise EvolverError(
                    f"The model server at {self._endpoint.url} gave no answer: {setback}. "
                    "Check --base-url, or raise llm.startup_seconds if it is still starting."
                ) from None
            return Reply(error=str(setback), free=not setbacks.doubtful)
        except _Stopped:
            return Reply(error=f"the run ended after: {setbacks.last}", free=not setbacks.doubtful)
        self._is_there = True
        self._last_answer, self._down_until = time.monotonic(), 0.0
        if reply.prompt_tokens:
            self._note_count(read_request(request)[0], reply.prompt_tokens)
        return self._with_opening_tag(reply)

    def _with_opening_tag(self, reply: Reply) -> Reply:
        """Reasoning that is cut off before its only tag would pass for an answer."""
        self._template_opens_reasoning |= begins_in_reasoning(reply.text)
        # That word is all that is left of Gemma's tags where a server strips special tokens.
        opened = self._template_opens_reasoning or reply.text.startswith("thought\n")
        untagged = opened and not (reply.reasoning or split_reasoning(reply.text)[0])
        return (
            replace(reply, text=f"<think>{reply.text}") if reply.cut_short and untagged else reply
        )

    def _note_count(self, prompt: str, tokens: int) -> None:
        self._dialect.note_count(prompt, tokens)
        if not self._warned_of_cuts and self._truncation.seems_cut(prompt, tokens):
            self._warned_of_cuts = True
            log.warning(
                f"The server of {self._settings.model!r} seems to cut prompts short: it read "
                f"{tokens:,} tokens of one with {len(prompt):,} characters. Lengthen "
                "its context. For Ollama, start it with OLLAMA_CONTEXT_LENGTH=16384."
            )

    def _is_trusted(self) -> bool:
        return self._is_there or self._policy.patient or self._policy.once

    def _is_charged(self, setback: TransientFault) -> bool:
        return self._policy.metered and setback.billable

    def _gives_up(self, state: tenacity.RetryCallState, setbacks: _Setbacks) -> bool:
        self._is_there |= setbacks.last.busy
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

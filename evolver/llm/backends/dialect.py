"""What one server accepts, learnt from its refusals, so that no list of models is needed."""

import json
import re
import threading
from urllib.parse import urlsplit

import structlog

from evolver.llm.backends.chat import encode_request, read_request
from evolver.settings.llm import LlmSettings

log = structlog.get_logger(__name__)

# Each with the names that servers have for it. Of several in one refusal, the first is dropped.
_OPTIONAL = {
    "top_p": re.compile(r"\btop[_ -]?p\b", re.I),
    "temperature": re.compile(r"\btemperature\b", re.I),
    "reasoning_effort": re.compile(r"\breasoning[_. ]?effort\b|(?<![\w-])thinking", re.I),
}
_THINKING_BUDGET = re.compile(r"(thinking|reasoning)[_. ]?budget|budget[_ ]?tokens", re.I)
_OLDER_NAME_REFUSED = re.compile(r"(?=.*max_completion_tokens).*(unsupported|not support)", re.I)
_ABOUT_CAP = re.compile(
    r"(max|completion|output|new)[_ ]?tokens|or completion|request too large", re.I
)
_ABOUT_PROMPT = re.compile(r"input.{1,3}(tokens|length)|prompt|messages", re.I)
_NUMBER = r"(\d{1,3}(?:,\d{3}){1,2}|\d{3,9})(?![\w-])"
_CONTEXT = re.compile(
    r"(?:context (?:length|size|window)|max_(?:model|seq)_len|must be <=|must not exceed"
    rf"|\+ \d+ >|\blimit(?= \d))\D{{1,20}}{_NUMBER}",
    re.I,
)
# A number is a limit on the reply only where the words around it say so.
_LIMIT = re.compile(
    r"(?:(?:\b(?:most|maximum|max|limit\w*|exceed\w*|than|to|between \d+ and|below|under)\b|[<>≤]"
    r"|[\[(]\d,)(?:[a-z_ ]{0,40}\b(?:is|of|be|allowed|value|tokens))?[\s:=(`'\"]{0,4}"
    r"|(?=[\d,]{3,11} (?:\w+ )?tokens|[\d,]{3,11} is the (?:max|limit)))"
    rf"(?<![\w.-]){_NUMBER}",
    re.I,
)
_LABELLED_NUMBER = re.compile(r"(?:(?:\b|_)(?:id|code|ref|trace)|#)\W{0,4}\d[\w-]*", re.I)
# A cap is not lowered below this, which hardly holds a program.
_LOWEST_CAP = 128
# Smaller numbers in a refusal are status codes and the like.
_LOWEST_LIMIT = 1000


class ServerDialect:
    """Writes the requests for one model on one server. Any thread may use it."""

    def __init__(self, settings: LlmSettings) -> None:
        self._settings = settings
        # Ollama ignores the newer name, and OpenAI's reasoning models refuse the older one.
        at_openai = urlsplit(str(settings.base_url)).hostname == "api.openai.com"
        self._cap_field = "max_completion_tokens" if at_openai else "max_tokens"
        self._longest_reply: int | None = None
        self._context: int | None = None  # for a prompt and its reply together
        self._too_short_to_think = 0  # the highest cap that the thinking budget did not fit in
        self._tokens_per_character = 1 / 3
        self._told: set[str] = set()
        self._learning = threading.Lock()

    def encode(self, prompt: str, max_tokens: int) -> bytes:
        cap = self._fitted(prompt, max_tokens)
        settings = self._settings
        if cap <= self._too_short_to_think:
            settings = settings.model_copy(update={"reasoning_effort": None})
        return encode_request(settings, prompt, cap, self._cap_field)

    def note_count(self, prompt: str, tokens: int) -> None:
        """The server's count of one prompt, with a margin, is the best guess for the next."""
        self._tokens_per_character = min(1.05 * tokens / max(len(prompt), 1), 1)

    def amend(self, request: bytes, complaint: str) -> bytes | None:
        """`request` in a form that meets the complaint, if there is one.

        Each amendment renames the cap, drops a setting or lowers the cap, so they come to an end.
        """
        sent, (prompt, cap) = json.loads(request), read_request(request)
        named = [key for key, name in _OPTIONAL.items() if key in sent and name.search(complaint)]
        with self._learning:
            if _THINKING_BUDGET.search(complaint) and _ABOUT_CAP.search(complaint):
                if "reasoning_effort" not in sent:
                    return None  # A lower cap would only make it worse.
                self._too_short_to_think = max(self._too_short_to_think, cap)
                self._tell(
                    "needs a higher cap for llm.reasoning_effort, so requests with too low a cap "
                    "go without it. Raise llm.max_tokens, or lower the effort",
                    complaint,
                )
            elif named:
                self._settings = self._settings.model_copy(update={named[0]: None})
                self._tell(f"refuses llm.{named[0]}, so requests go without it", complaint)
            elif "max_tokens" in sent and _OLDER_NAME_REFUSED.match(complaint):
                self._cap_field = "max_completion_tokens"
            elif _ABOUT_CAP.search(complaint) or re.search(rf"\b{cap}\b", complaint):
                lower = self._lowered(prompt, cap, _LABELLED_NUMBER.sub("", complaint))
                if not _LOWEST_CAP <= lower < cap:
                    return None
                cap = lower
                self._tell("has no room for llm.max_tokens, so replies get a lower cap", complaint)
            else:
                return None
            return self.encode(prompt, cap)

    def _fitted(self, prompt: str, cap: int) -> int:
        cap = min(cap, self._longest_reply or cap)
        if not self._context:
            return cap
        room = self._context - round(len(prompt) * self._tokens_per_character)
        # That is only a guess, so a prompt that seems to leave no room is still tried.
        return min(cap, max(room, self._context // 8))

    def _lowered(self, prompt: str, cap: int, complaint: str) -> int:
        """The prompt's length in a complaint is not read: vLLM gives only a lower bound."""
        if context := _CONTEXT.search(complaint):
            self._context = _whole(context[1])
        elif not _ABOUT_PROMPT.search(complaint):
            numbers = map(_whole, _LIMIT.findall(complaint))
            if limits := [number for number in numbers if _LOWEST_LIMIT <= number < cap]:
                self._longest_reply = max(limits) - ("exclusive" in complaint)
        if (fitted := self._fitted(prompt, cap)) < cap:
            return fitted
        if self._context:  # The prompt is longer than it seemed, so allow it half as much again.
            return max(cap - max((self._context - cap) // 2, _LOWEST_CAP), cap // 2)
        return cap // 2

    def _tell(self, lesson: str, complaint: str) -> None:
        if lesson not in self._told:
            self._told.add(lesson)
            log.warning(f"The server of {self._settings.model!r} {lesson}. It said: {complaint}")


def _whole(number: str) -> int:
    return int(number.replace(",", ""))

"""Tells when a model's replies are of no use, and why."""

from collections import Counter

from evolver.llm.backends.chat import Reply, read_request
from evolver.llm.replies.markdown import split_reasoning
from evolver.settings.llm import LlmSettings
from evolver.text import printable

# Prompts in a row that may be paid for and give no program, before and after the first that does.
_FRUITLESS_AT_FIRST = 8
_FRUITLESS_LATER = 32
# A whole iteration's prompts may be refused for one passing reason, but not many more.
_SPARE_REFUSALS = 8


class Health:
    """One model's latest run of failures."""

    def __init__(self, name: str, settings: LlmSettings) -> None:
        self.has_given_programs = False
        self.refusals = 0
        self._name = name
        self._most_refusals = settings.prompts_per_iteration + _SPARE_REFUSALS
        self._max_tokens = settings.max_tokens
        self._refusal = ""
        self._causes: Counter[str] = Counter()
        self._example = ""

    def note_error(self, reply: Reply) -> None:
        if reply.free:
            self.refusals += 1
            self._refusal = str(reply.error)
        else:
            self._note_cause("No reply came", str(reply.error))

    def note_reply(self, request: bytes, reply: Reply, programs: int) -> None:
        self.refusals = 0
        if programs:
            self.has_given_programs = True
            self._causes.clear()
        else:
            self._note_cause(*_cause(request, reply, self._max_tokens))

    @property
    def fruitless(self) -> int:
        return self._causes.total()

    def verdict(self) -> str | None:
        """Why the model should get no more prompts, if it should not."""
        if self.refusals >= self._most_refusals:
            return f"The model {self._name!r} refuses every prompt: {self._refusal}"
        most = _FRUITLESS_LATER if self.has_given_programs else _FRUITLESS_AT_FIRST
        return self.explanation() if self.fruitless >= most else None

    def explanation(self) -> str:
        ((cause, _),) = self._causes.most_common(1)
        prompts = f"{self.fruitless} prompts in a row" if self.fruitless > 1 else "a prompt"
        example = f": {printable(' '.join(self._example.split())[:160])!r}" * bool(self._example)
        return f"The model {self._name!r} gave no program for {prompts}. {cause}{example}."

    def _note_cause(self, cause: str, example: str) -> None:
        self._causes[cause] += 1
        if self._causes[cause] == max(self._causes.values()):
            self._example = example


def _cause(request: bytes, reply: Reply, max_tokens: int) -> tuple[str, str]:
    """A sentence about a reply without a program, and any of its words that bear it out."""
    _, cap = read_request(request)
    if reply.refusal:
        return "It refused to answer", reply.refusal
    if reply.cut_short and (reply.completion_tokens or cap) < 0.9 * cap:
        return (
            "Its context was full before the reply was complete. Use a model with a longer "
            "context, or lengthen the server's (for Ollama, OLLAMA_CONTEXT_LENGTH)"
        ), ""
    if reply.cut_short and cap < max_tokens:
        return (
            f"Its replies were cut off at {cap:,} tokens, which is all that the server or the "
            "budget had room for. Lengthen the server's context, or raise the budget"
        ), ""
    thoughts, answer = split_reasoning(reply.text)
    silent = not answer.strip()
    if silent and (thoughts or reply.cut_short or reply.reasoning or reply.reasoning_tokens):
        return (
            f"It spent its tokens on reasoning, and left no answer within the cap of {cap:,}. "
            "Raise llm.max_tokens (a reasoning model may need 25000), or lower llm.reasoning_effort"
        ), ""
    if silent:
        return "Its replies were empty", ""
    if reply.cut_short:
        return (
            f"Its replies were cut off at the cap of {cap:,} tokens before a function was "
            "complete. Raise llm.max_tokens, or use a stronger model. One began"
        ), reply.text
    return (
        "Its replies held no Python function with the prototype's arguments. "
        "Use a stronger model, or check any templates of your own. One began"
    ), reply.text

"""Prompt and token budgets. A prompt's worst case is set aside before it is sent."""

from collections.abc import Iterable

from evolver.llm.chat import most_tokens
from evolver.settings.model import Budget
from evolver.store.records import Exchange

# A shorter reply has no room for a function.
SHORTEST_REPLY = 64


class Allowance:
    """What has been spent or set aside, over the whole run.

    An earlier prompt whose reply never came may have been charged in full, so it counts in full.
    """

    def __init__(self, budget: Budget, earlier: Iterable[Exchange]) -> None:
        self._budget = budget
        self.prompts = 0
        self._tokens = 0
        for exchange in earlier:
            if not exchange.free:
                used = exchange.prompt_tokens + exchange.completion_tokens
                self.take(most_tokens(exchange.request) if exchange.reply is None else used)

    @property
    def has_prompts(self) -> bool:
        return self._budget.max_prompts is None or self.prompts < self._budget.max_prompts

    def longest_reply(self, prompt_tokens: int, wanted: int) -> int:
        """How many of the `wanted` tokens can be paid for; 0 if too few to be of use."""
        if self._budget.max_tokens is None:
            return wanted
        room = min(self._budget.max_tokens - self._tokens - prompt_tokens, wanted)
        return room if room >= min(wanted, SHORTEST_REPLY) else 0

    def take(self, tokens: int) -> None:
        self.prompts += 1
        self._tokens += tokens

    def settle(self, taken: int, used: int | None) -> None:
        """Return what a prompt did not use. `used` is None where it cost nothing at all."""
        self.prompts -= used is None
        self._tokens += (used or 0) - taken

"""Budgets of prompts, tokens and money. A prompt's worst case is set aside before it is sent."""

import math
from dataclasses import dataclass
from typing import Self

from evolver.settings.llm import LlmSettings
from evolver.settings.model import Budget
from evolver.store.records import Spending

# A shorter reply has no room for a function.
SHORTEST_REPLY = 64


@dataclass(frozen=True)
class Charge:
    """`cost` is None without prices."""

    tokens: int
    cost: float | None

    @classmethod
    def of(cls, model: LlmSettings, prompt_tokens: int, completion_tokens: int) -> Self:
        return cls(prompt_tokens + completion_tokens, model.cost(prompt_tokens, completion_tokens))


class Allowance:
    """What has been spent or set aside, over the whole run."""

    def __init__(self, budget: Budget) -> None:
        self._budget = budget
        self._prompts = 0
        self._tokens = 0
        self._cost: float | None = None
        self._set_aside: list[Charge] = []

    @property
    def metered(self) -> bool:
        return self._budget.max_tokens is not None or self._budget.max_cost is not None

    @property
    def has_prompts(self) -> bool:
        return self._budget.max_prompts is None or self._prompts < self._budget.max_prompts

    def spending(self) -> Spending:
        return Spending(self._prompts, len(self._set_aside), self._tokens, self._cost)

    def reply_tokens(self, model: LlmSettings, prompt_tokens: int) -> float:
        """How many tokens of reply to such a prompt can be paid for. It may be infinite."""
        budget, room = self._budget, math.inf
        if budget.max_tokens is not None:
            taken = self._tokens + sum(charge.tokens for charge in self._set_aside)
            room = budget.max_tokens - taken - prompt_tokens
        if budget.max_cost is not None:
            owed = (self._cost or 0) + sum(charge.cost or 0 for charge in self._set_aside)
            left = budget.max_cost - owed - (model.cost(prompt_tokens, 0) or 0)
            if price := model.cost(0, 1):
                room = min(room, left / price - 1)  # The spare token absorbs rounding.
            elif left < 0 and model.input_price:
                room = 0
        return room

    def set_aside(self, worst: Charge) -> None:
        self._prompts += 1
        self._set_aside.append(worst)

    def settle(self, worst: Charge, charge: Charge | None) -> None:
        """Return what a prompt did not use. `charge` is None where it cost nothing at all."""
        self._set_aside.remove(worst)
        if charge is None:
            self._prompts -= 1
            return
        self._tokens += charge.tokens
        if charge.cost is not None:
            self._cost = (self._cost or 0) + charge.cost

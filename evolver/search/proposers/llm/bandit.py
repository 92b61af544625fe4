"""Which model gets the next prompt: Thompson sampling of improvements per unit of cost."""

from collections.abc import Iterable, Mapping

import numpy as np

from evolver.search import tuning
from evolver.search.proposers.llm.budget import Charge


class Bandit:
    """Evidence about a name that is not among `names` is ignored."""

    def __init__(self, names: Iterable[str]) -> None:
        self._evidence = {name: np.zeros(2) for name in names}  # gains and misses
        self._charges = {name: np.zeros(3) for name in self._evidence}  # prompts, tokens, cost

    def record(self, name: str, charge: Charge, *, improved: bool) -> None:
        if name not in self._evidence:
            return
        for evidence in self._evidence.values():
            evidence *= tuning.EVIDENCE_DECAY
        self._evidence[name] += (improved, not improved)
        self._charges[name] *= tuning.EVIDENCE_DECAY
        self._charges[name] += (1, charge.tokens, charge.cost or 0)

    def ranking(self, rng: np.random.Generator, *, by_money: bool) -> list[str]:
        """One random draw of the order of merit. Unless `by_money`, cost is counted in tokens."""
        costs = self._relative_costs(2 if by_money else 1)
        merit = {
            name: rng.beta(*(evidence + tuning.EVIDENCE_PRIOR)) / costs.get(name, 1.0)
            for name, evidence in self._evidence.items()
        }
        return sorted(merit, key=lambda name: -merit[name])

    def _relative_costs(self, column: int) -> Mapping[str, float]:
        means = {name: sums[column] / sums[0] for name, sums in self._charges.items() if sums[0]}
        dearest = max(means.values(), default=0) or 1
        return {
            name: max(mean / dearest, tuning.LEAST_RELATIVE_COST) for name, mean in means.items()
        }

"""One job of the search: breeds terms for a design, and fits the most promising of them."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice
from operator import itemgetter

import numpy as np

from evolver.confined.filters import tuning
from evolver.confined.filters.baseline import affordable, fitted, sweep_noises, weights_for
from evolver.confined.filters.fitting import Fitter
from evolver.confined.filters.objective import Tracks
from evolver.confined.filters.screening import Screen, Screened
from evolver.confined.filters.terms import Terms
from evolver.confined.messages import Breeding
from evolver.core.signal import GAP
from evolver.core.system import Change, Design


class Brood:
    """`tried` counts the terms that were screened."""

    def __init__(self, tracks: Tracks, order: Breeding) -> None:
        self._tracks, self._order = tracks, order
        self._rng, self._weights = np.random.default_rng(order.seed), weights_for(tracks.system)
        self.tried = 0

    def children(self, parent: Design) -> Iterator[Fitter]:
        """The parent without one of its changes, if one is to be replaced. Then the best child."""
        order, rng, ancestors = self._order, self._rng, []
        is_full = parent.size + tuning.SMALLEST_CHANGE > order.ceiling
        if parent.changes and (is_full or rng.random() < tuning.REPLACED_SHARE):
            index = int(rng.integers(len(parent.changes)))
            ancestors, parent = [parent.changes[index]], parent.without(index)
            yield (fitter := next(self._fits(parent))[1])
            parent = fitter.design
        sample = affordable(parent, self._tracks, order.effort * tuning.SCREENING_WORK, rng)
        screen = Screen(parent, sample)
        if not np.isfinite(screen.fitter.best.value):
            return
        hopes = self._evolved(screen, order.ceiling - parent.size, ancestors)
        trials = sorted((self._tried(parent, one.change, sample) for one in hopes), key=self._cost)
        if not trials:
            return
        bar = self._cost(screen.fitter)
        if rng.random() < tuning.SWEPT_SHARE:
            sweep_noises(trials[0], tuning.LATER_REACH)
        if self._cost(trials[0]) < bar:
            yield min(islice(self._fits(trials[0].design), tuning.PASSES), key=itemgetter(0))[1]

    def _cost(self, fitter: Fitter) -> float:
        return fitter.best.value + self._order.price * fitter.design.size

    def _fits(self, design: Design) -> Iterator[tuple[float, Fitter]]:
        work = self._order.effort * tuning.FITTING_WORK
        return fitted(design, self._tracks, work, tuning.CHILD_ROUNDS, self._rng)

    def _tried(self, parent: Design, change: Change, sample: Tracks) -> Fitter:
        """The foretold factor counts on a refit, so it is approached from a small one."""
        child = replace(parent, changes=(*parent.changes, change))
        fitter = Fitter(child, sample, self._weights)
        start = fitter.coordinates.start
        points = np.tile(start, (len(tuning.FACTOR_SHARES), 1))
        points[:, -1] = np.arcsinh(np.sinh(start[-1]) * np.array(tuning.FACTOR_SHARES))
        fitter.best = min(fitter.attempts(points), key=lambda one: one.value)
        return fitter.fit(tuning.HOPE_ROUNDS, tuning.FINE)

    def _evolved(self, screen: Screen, room: int, ancestors: Sequence[Change]) -> list[Screened]:
        """The most promising term of each of a few kinds, after some generations."""
        rng, makers = self._rng, self._makers(screen)
        slots, known = list(makers), set[tuple[str, str]]()
        odds = np.array([_odds(name) for name in slots])
        plainest = [term for maker in makers.values() for term in maker.plainest()]
        # Constants first, since a cruder term would stand in for a missing one.
        plainest.sort(key=lambda term: (bool(term.arguments), rng.random()))
        ranked = screen.ranked([term for term in plainest if term.size <= room][: tuning.BROOD])
        self.tried += len(ranked)
        for _ in range(tuning.GENERATIONS):
            ranked.sort(key=self._promise)
            parents = [one.change for one in _leaders(ranked, tuning.PARENTS)] + [*ancestors] * 2
            terms: list[Change] = []
            for _ in range(tuning.ATTEMPTS * tuning.BROOD):
                if parents and rng.random() < tuning.MUTANT_SHARE:
                    parent = parents[rng.integers(len(parents))]
                    term = makers[parent.slot].mutant(parent) if parent.slot in makers else None
                else:
                    term = makers[slots[rng.choice(len(slots), p=odds / odds.sum())]].fresh()
                if term and term.size <= min(room, tuning.LARGEST_CHANGE):
                    mark = f"{term.place} {term.arguments}", term.graph.key
                    terms += [term] * (mark not in known)
                    known.add(mark)
                if len(terms) == tuning.BROOD:
                    break
            self.tried += len(terms)
            ranked += screen.ranked(terms) if terms else []
        ranked.sort(key=self._promise)
        return [one for one in _leaders(ranked, tuning.HOPES) if one.gain > 0]

    def _promise(self, one: Screened) -> float:
        """Lowest first. A foretold gain is rough, and so size also counts against a share of it."""
        size = one.change.size
        return self._order.price * size - one.gain + tuning.SIZE_SHARE * size * abs(one.gain)

    def _makers(self, screen: Screen) -> dict[str, Terms]:
        fitter, tracks = screen.fitter, screen.fitter.tracks
        values = fitter.recurrence.variables(fitter.coordinates.numbers(fitter.best.point))
        makers = {}
        for name, slot in tracks.system.slots.items():
            flags = tracks.dataset.steps[str(slot.sensor.seen) if slot.sensor else GAP]
            if len(rows := np.flatnonzero(flags.reshape(tracks.rows, -1).all(axis=1))):
                rows = self._rng.permutation(rows)[: tuning.SAMPLED_ROWS]
                samples = {one: values[f"{name}/{one}"][rows] for one in slot.variables}
                makers[name] = Terms(slot, samples, self._rng)
        return makers


def _odds(slot: str) -> float:
    return next(odds for start, odds in tuning.SLOT_ODDS.items() if slot.startswith(start))


def _leaders(ranked: Sequence[Screened], count: int) -> list[Screened]:
    """The best of each place and set of variables, so that one idea does not fill all."""
    firsts: dict[tuple[str, ...], Screened] = {}
    for one in ranked:
        firsts.setdefault((one.change.place, *one.change.arguments), one)
    return [*firsts.values()][:count]

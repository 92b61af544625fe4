"""Tells rows that are out of order from a clock that wraps, is set, or starts again."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from evolver.core.problem import Array
from evolver.data.notes import Flags, Indices, Note, note_on
from evolver.data.spec import ClockRule
from evolver.data.times import DAY, Times

_HOUR, _WEEK = 3600, 7 * DAY
_TICKS = (1, 1e3, 1e6)
# Where a number may wrap. Trials can last as long as a round period, so a track that starts at zero
# does not show that it wraps at one of those.
_TELLING_PERIODS = (
    *(2**bits for bits in (16, 24, 31, 32)),
    *(2**bits / ticks for bits in (31, 32) for ticks in _TICKS[1:]),
    *(seconds * ticks for seconds in (DAY, _WEEK) for ticks in _TICKS),
)
_ROUND_PERIODS = (
    *(2**bits for bits in (8, 10, 12, 14, 15, 20)),
    *(2**16 / 1e3, 60, 60_000, _HOUR, 1e3, 1e4, 1e5, 1e6, 1e9),
)
# The last is that of minutes and seconds, which are written just like hours and minutes.
_DIAL_PERIODS = (_HOUR, DAY / 2, DAY, 60 * _HOUR)
_SIDE = 7  # rows on each side of a jump, whose medians say whether it lasts
_FEW = _SIDE // 2
_SHUFFLED = 0.2  # of the steps go back, in a track that was never written in order

_SORT = 'If the times are right as they are, use --clock sort (clock = "sort" under [csv]).'
_GROUP = "If a column names the tracks, give it as --group."
_NEW_TRACK = (
    "A new track starts there. If it is one recording, use --clock continue "
    f'(clock = "continue" under [csv]). {_GROUP} {_SORT}'
)


@dataclass(frozen=True)
class Timeline:
    """Each row's time, and how often its group's clock had started again by that row."""

    time: Array
    restarts: Indices
    notes: list[Note]


def follow_clock(
    path: Path, times: Times, groups: Indices, lines: Indices, filled: Flags, rule: ClockRule | None
) -> Timeline:
    """`filled` has a row for each row, which says which of its columns have a value."""
    time, restarts = times.values.copy(), np.zeros_like(groups)
    found: dict[Note, list[Indices]] = defaultdict(list)
    if times.is_clock:
        time += _past_midnight(time, groups)
    for rows in _uneven_tracks(time, groups) if rule != "sort" else ():
        track = _Track(time[rows], times)
        for remark, places in track.unwrap():
            found[Note(f"{remark} {_SORT}", mends=True)].append(rows[places])
        if len(breaks := track.breaks(filled[rows])):
            if rule == "continue":
                track.close(breaks)
                note = Note("the clock starts again, and time goes on by one step.", False, True)
            else:
                restarts[rows] = np.searchsorted(breaks, np.arange(len(rows)), side="right")
                note = Note(
                    f"time falls back or leaps, and does not return. {_NEW_TRACK}", True, True
                )
            found[note].append(rows[breaks])
        time[rows] = track.time
    order = np.lexsort([restarts, groups])
    is_same = (np.diff(groups[order]) == 0) & (np.diff(restarts[order]) == 0)
    falls = -np.diff(time[order]) * is_same
    if len(late := order[1:][falls > 0]):
        remark = "a row is earlier than the one above it. Rows are sorted by time."
        firsts = np.flatnonzero(np.r_[True, ~is_same])
        spans = np.maximum.reduceat(time[order], firsts) - np.minimum.reduceat(time[order], firsts)
        is_far = falls > np.maximum(spans[np.cumsum(~is_same)] / 2, 2 * np.median(abs(falls)))
        if warns := bool(rule != "sort" and is_far.any()):
            remark += f" Some move far. {_GROUP} {_SORT}"
        found[Note(remark, warns)] = [late]
    notes = [
        note_on(path, lines[np.concatenate(rows)], note.text, warns=note.warns, mends=note.mends)
        for note, rows in found.items()
    ]
    return Timeline(time, restarts, notes)


def _past_midnight(clock: Array, groups: Indices) -> Array:
    """Seconds to add to times of day, for tracks that are written in order and pass midnight."""
    order = np.argsort(groups, kind="stable")
    same_track = np.diff(groups[order]) == 0
    gaps = np.diff(clock[order]) * same_track
    # A row that arrives a little late may belong to the day before.
    turns = (gaps < -DAY / 2).astype(np.int64) - (gaps > DAY - _HOUR)
    added = np.zeros_like(clock)
    if clock.max() <= DAY and (gaps + DAY * turns < 0).sum() <= 0.1 * len(gaps):
        days = np.concatenate([[0], np.cumsum(turns)])
        firsts = np.flatnonzero(np.concatenate([[True], ~same_track]))
        added[order] = DAY * (days - np.repeat(days[firsts], np.diff(firsts, append=len(days))))
    return added


def _uneven_tracks(time: Array, groups: Indices) -> Iterator[Indices]:
    """The rows, oldest first, of each track that was written in order but for some odd steps."""
    order = np.argsort(groups, kind="stable")
    gaps, owners = np.diff(time[order]), groups[order][1:]
    within = np.diff(groups[order]) == 0
    falls, rises = (
        np.bincount(owners[within & going], minlength=groups.max() + 1)
        for going in (gaps < 0, gaps > 0)
    )
    if not (sizes := np.abs(gaps[within & (gaps != 0)])).size:
        return
    step = np.median(sizes)
    is_odd = within & (
        (gaps < 0) | (gaps > min(_HOUR, 1e6 * step)) | ((gaps == 0) & (step == _HOUR))
    )
    stops = np.cumsum(lengths := np.bincount(groups))
    for track in np.unique(owners[is_odd]).tolist():
        rows = order[stops[track] - lengths[track] : stops[track]]
        against = min(falls[track], rises[track])
        if len(rows) > _SIDE and against <= _SHUFFLED * len(rows):
            yield rows if rises[track] >= falls[track] else rows[::-1]


class _Track:
    """One track's times in the order written. A place is that of the row after a jump."""

    def __init__(self, time: Array, times: Times) -> None:
        self.time, self._is_clock, self._is_dated = time, times.is_clock, times.is_dated
        self._has_zone = times.has_zone
        gaps = np.diff(time)
        rising = gaps[gaps > 0] if (gaps > 0).any() else np.ones(1)
        shortest, self._step, longest = np.quantile(rising, [0.02, 0.5, 0.98], method="lower")
        self._shortest, self._longest = 0.5 * shortest, 1.5 * longest
        self._reach = max(3 * self._step, min(self._longest, 30 * self._step))

    def unwrap(self) -> Iterator[tuple[str, Indices]]:
        """Undo the jumps whose size shows their cause, and say what each was."""
        for remark, period, turns in self._explanations():
            if turns.any():
                self.time[1:] += period * np.cumsum(turns)
                yield remark, np.flatnonzero(turns) + 1

    def _explanations(self) -> Iterator[tuple[str, float, Indices]]:
        if self._is_dated and self._has_zone:
            return  # Such a stamp says for itself when it is.
        if self._is_dated:
            yield "a 12-hour clock without AM or PM is unwrapped.", DAY / 2, self._half_days()
        elif (np.diff(self.time) < -4 * self._reach).any():
            periods = _DIAL_PERIODS if self._is_clock else (*_TELLING_PERIODS, *_ROUND_PERIODS)
            for period in periods:
                size = f"{period:.10g}{' s' if self._is_clock else ''}"
                remark = f"the clock wraps after {size}, and is unwrapped."
                yield remark, period, self._wraps(period)
        if self._is_dated or self._is_clock:
            remark = "the clock is set by an hour, as for summer time. This is undone."
            yield remark, _HOUR, self._hours()

    def _wraps(self, period: float) -> Indices:
        time, gaps, reach = self.time, np.diff(self.time), self._reach
        # A counter wraps to zero or to its lowest negative value, and a dial to one o'clock.
        lows = np.array([0, _HOUR if self._is_clock else -period / 2])
        is_low = (np.abs(time[:, np.newaxis] - lows) <= 2 * reach).any(axis=1)
        falls = (np.abs(gaps + period) <= reach) & is_low[1:]
        falls &= time[:-1] <= period + _HOUR * self._is_clock
        is_telling = self._is_clock or period in _TELLING_PERIODS or not is_low[0]
        is_plain = (
            is_telling
            and period > 4 * reach
            and np.ptp(np.quantile(time, [0.01, 0.99])) < period
            and 2 * falls.sum() >= (gaps < -period / 2).sum()
        )
        # A row that arrives a little late may belong to the turn before.
        returns = (np.abs(gaps - period) <= reach) & is_low[:-1]
        turns: Indices = (falls.astype(np.int64) - returns) * (is_plain and falls.any())
        return turns

    def _half_days(self) -> Indices:
        hours = self.time % DAY // _HOUR
        falls = self._is_off_by(-DAY / 2) & (hours[1:] == 1)
        leaps = self._is_off_by(DAY) & (hours[1:] == 12)  # At midnight, the date moves on too.
        is_plain = falls.any() and hours.min() >= 1 and hours.max() <= 12
        turns: Indices = (falls - 2 * leaps) * is_plain
        return turns

    def _hours(self) -> Indices:
        """An hour that is missing, or comes twice, counts only on a night when clocks are set."""
        gaps, after = np.diff(self.time), self.time[1:]
        is_odd = (gaps <= 0) | (gaps > self._longest)
        is_alone = is_odd & (
            np.convolve(np.abs(gaps - self._step) > _HOUR / 2, np.ones(_SIDE), "same") <= 1
        )
        falls, leaps = (self._is_off_by(by) & is_odd for by in (-_HOUR, _HOUR))
        months = after.astype("datetime64[s]").astype("datetime64[M]").astype(np.int64) % 12 + 1
        is_night = (after // DAY % 7 == 3) & (after % DAY < 5 * _HOUR) & self._is_dated  # Sunday
        is_night &= np.isin(months, (3, 4, 9, 10, 11))
        is_exact = (self._longest < _HOUR / 4) & (self._is_dated | (after % DAY < 4 * _HOUR))
        falls &= is_alone & (is_night[falls].all() | (is_exact & (after > self.time[0])))
        leaps &= is_alone & is_night[leaps].all()
        turns: Indices = falls.astype(np.int64) - leaps
        return turns

    def _is_off_by(self, amount: float) -> Flags:
        rest = np.diff(self.time) - amount
        is_usual: Flags = (rest >= self._shortest) & (rest <= self._longest)
        return is_usual

    def breaks(self, filled: Flags) -> Indices:
        """The places of jumps that last, and that sorting would not mend."""
        time, gaps = self.time, np.diff(self.time)
        is_vast = np.abs(gaps) > 1e6 * self._step
        is_vast &= np.abs(gaps) > 100 * gaps[~is_vast & (gaps > 0)].sum()
        places = np.flatnonzero((gaps < 0) | is_vast) + 1
        places = places[(places > _FEW) & (places < len(time) - _FEW)]
        windows = np.lib.stride_tricks.sliding_window_view(np.pad(time, _SIDE, "symmetric"), _SIDE)
        before, after = (np.median(windows[places + shift], axis=1) for shift in (0, _SIDE))
        jumps = gaps[places - 1]
        lasts = np.where(jumps < 0, after <= before, after - before > jumps / 2)
        lasts &= np.abs(jumps) >= np.abs(after - before) / 2
        places, levels = places[lasts], before[lasts]
        in_order = np.sort(time) if len(places) else time
        stops = [*places[1:].tolist(), len(time)]
        breaks = [
            place
            for place, stop, level in zip(places.tolist(), stops, levels, strict=False)
            if gaps[place - 1] > 0 or not self._are_late(place, stop, level, in_order, filled)
        ]
        # A logger that starts again at one time may do so twice within a few rows.
        start = min((time[place] for place in breaks if gaps[place - 1] < 0), default=-np.inf)
        again = (gaps[:-1] < 0) & (time[1:-1] < start + self._step / 2) & (gaps[1:] <= self._reach)
        return np.union1d(breaks, np.flatnonzero(again) + 1).astype(np.int64)

    def _are_late(
        self, place: int, stop: int, level: float, in_order: Array, filled: Flags
    ) -> bool:
        """Whether the rows from `place` that are behind `level` belong among earlier ones."""
        time = self.time
        near = time[place : place + 2 * _SIDE]
        catching_up = np.diff(near[: np.argmax(near > level) + 1])
        if near[0] > time[0] and catching_up.max(initial=0) > 3 * self._step:
            return True
        behind = time[place:stop]
        if (behind > level).any():
            behind = behind[: max(1, int(np.argmax(behind > level)))]
        low = np.searchsorted(in_order, behind.min())
        high = np.searchsorted(in_order, behind.max(), "right")
        borders = np.abs(np.diff(in_order[max(high - 1, 0) : high + 1]))
        fills_a_gap = (
            high - low <= len(behind) + min(_FEW, len(behind) // 4)
            and (borders <= self._reach).all()
        )
        # A backlog fills many small holes, where a second pass would crowd the first.
        places = np.searchsorted(in_order, behind).clip(1, len(time) - 2)
        room = np.minimum(behind - in_order[places - 1], in_order[places + 1] - behind)
        fills_holes = high - low > 3 * len(behind) and np.median(room) > 0.55 * self._step
        # One sensor's rows may follow all of another's.
        ours = filled[place : place + len(behind)].any(axis=0)
        theirs = filled[max(place - len(behind), 0) : place].any(axis=0)
        is_other_sensor = ours.any() and theirs.any() and not (ours & theirs).any()
        return bool(fills_a_gap or fills_holes or is_other_sensor)

    def close(self, breaks: Indices) -> None:
        """Go on from each break after one usual step."""
        added = np.zeros_like(self.time)
        added[breaks] = self._step + self.time[breaks - 1] - self.time[breaks]
        self.time += np.cumsum(added)

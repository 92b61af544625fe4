"""The tracks on which filters are fitted: a log's own, and shares of them that cost less."""

import math

import numpy as np

from evolver.confined.filters import tuning
from evolver.confined.filters.objective import Indices, Tracks
from evolver.core.dataset import Dataset
from evolver.core.problem import Array, Problem
from evolver.core.signal import GAP
from evolver.core.system import System


def whole(system: System, problem: Problem, dataset: Dataset) -> Tracks:
    """A block is a track or, where those are few, a stretch of one."""
    blocks = np.arange(len(dataset)).repeat(dataset.lengths)
    if len(dataset) < tuning.FEWEST_BLOCKS:
        stretches = np.arange(len(blocks)) * tuning.STRETCHES // len(blocks)
        blocks = np.unique(blocks + stretches, return_inverse=True)[1]
    return Tracks(system, problem, dataset, blocks, np.arange(len(blocks)), dataset.lengths)


def restarted(tracks: Tracks, length: int) -> Tracks:
    """With further tracks that begin amid these, of `length` rows at most.

    A filter does worst as it starts, and a few starts would teach it only their accidents.
    """
    dataset = tracks.dataset
    # The first row of a piece must be one that a track can begin with.
    awaited = [str(one.seen) for one in tracks.system.sensors if not one.late]
    flags = [dataset.steps[name].reshape(tracks.rows, -1) for name in awaited]
    seen = np.hstack([np.ones((tracks.rows, 1)), *flags]) > 0
    if not len(may_begin := np.flatnonzero(seen.all(axis=1))):
        # These sensors share no row. Where the rarest reads, the others' last values are recent.
        may_begin = np.flatnonzero(seen[:, seen.sum(axis=0).argmin()])
    if not len(may_begin):
        return tracks
    count = min(tuning.MOST_STARTS, tracks.rows // tuning.ROWS_A_START)
    wishes = np.linspace(0, tracks.rows, count, endpoint=False)
    later = may_begin[np.searchsorted(may_begin, wishes).clip(max=len(may_begin) - 1)]
    starts = np.union1d(dataset.starts, later)
    ends = (dataset.starts + dataset.lengths)[np.searchsorted(dataset.starts, starts, "right") - 1]
    # The log's own tracks stay as long as those that are judged, and so do some others.
    is_long = np.isin(starts, dataset.starts)
    is_long[:: tuning.LONG_EVERY] = True
    lengths = np.minimum(ends - starts, np.where(is_long, length, length // tuning.SHORTER + 1))
    kept = np.isin(starts, dataset.starts) | (lengths > length // 8)
    return _pieces(tracks, starts[kept], lengths[kept], dataset.lengths.clip(max=length))


def share_of(
    tracks: Tracks, rows: float, rng: np.random.Generator, losses: Array | None = None
) -> Tracks:
    """About so many rows. Given each track's loss, the worst are sure to be among them."""
    dataset = tracks.dataset
    if rows >= tracks.rows:
        return tracks
    # A fit on a few tracks learns their accidents, so a small sample has more, and cuts them short.
    more = np.clip(1.3 * math.sqrt(len(tracks.firsts) / rows), 1, tuning.MOST_CUT)
    count = max(math.ceil(more * len(dataset) * rows / tracks.rows), tuning.FEWEST_SAMPLED)
    order = rng.permutation(len(dataset))
    if losses is not None:
        worst = np.argsort(-losses / dataset.lengths)[: int(tuning.WORST_SHARE * count)]
        order = np.concatenate([worst, order[~np.isin(order, worst)]])
    chosen = np.sort(order[:count])
    lengths = dataset.lengths[chosen]
    if (share := rows / lengths.sum()) < 1:  # Some stay longer than others.
        shares = np.minimum(share * rng.permutation(np.linspace(0.4, 1.6, len(lengths))), 1)
        lengths = np.ceil(lengths * shares).astype(np.int64)
    fewer = _pieces(tracks, dataset.starts[chosen], lengths, tracks.judged)
    # A rare sensor or truth may be lost altogether.
    keeps_all = all(
        (ours.any(axis=0) == theirs.any(axis=0)).all()
        for ours, theirs in ((fewer.is_scored, tracks.is_scored), (fewer.is_seen, tracks.is_seen))
    )
    return fewer if keeps_all else share_of(tracks, 2 * rows, rng, losses)


def _pieces(tracks: Tracks, starts: Indices, lengths: Indices, judged: Indices) -> Tracks:
    old, firsts = tracks.dataset, np.cumsum(lengths) - lengths
    assert old.truth is not None
    rows = np.repeat(starts - firsts, lengths) + np.arange(lengths.sum())
    steps = {name: values[rows] for name, values in old.steps.items()}
    steps[GAP][firsts] = 0
    truth = old.truth[rows]
    if not tracks.system.has_truth:
        truth[firsts] = np.nan  # Nothing can predict a first reading.
    dataset = Dataset(lengths, steps, {}, truth, np.ones(len(lengths)))
    return Tracks(
        tracks.system, tracks.problem, dataset, tracks.blocks[rows], tracks.origins[rows], judged
    )

"""Counters that wrap, and clocks that start again."""

from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from ingest.times.stamps import SECOND_NS, Nanoseconds
from ingest.times.strays import OTHER_ERA_NS

UNSET_EPOCHS = ("1958-01-01", "1970-01-01", "1980-01-06", "2000-01-01")
UNSET_NS = 200 * 86_400 * SECOND_NS
"""A time within this long after one of those epochs is from a clock that was never set."""

LATE_SHARE = 0.05
FEWEST_ROWS = 4
FAR_BACK_STEPS = 20


def unwrapped(counts: np.ndarray, period: int) -> tuple[np.ndarray, NDArray[np.intp]]:
    """Also gives the rows at which it wraps. A small step back is only a late row, even across a wrap."""
    steps = np.diff(counts, prepend=counts[:1]) / period
    turns = (steps < -LATE_SHARE).astype(np.int64) - (steps > 1 - LATE_SHARE)
    return counts + period * np.cumsum(turns), np.flatnonzero(turns)


def is_unset(time_ns: Nanoseconds) -> NDArray[np.bool_]:
    """A zone can put such a clock up to a day before its epoch."""
    after_ns = time_ns[:, None] - np.array(UNSET_EPOCHS, "datetime64[ns]").astype(np.int64)
    return np.asarray(((after_ns > -86_400 * SECOND_NS) & (after_ns < UNSET_NS)).any(axis=1))


def unset_stretches(time_ns: Nanoseconds) -> list[range]:
    """The runs of rows, in the file's order, from each start of an unset clock."""
    if time_ns.min() > np.datetime64("2001", "ns").astype(np.int64):
        return []
    unset = is_unset(time_ns)
    if unset.any() and not unset.all() and abs(np.median(time_ns[~unset]) - time_ns[unset].max()) < OTHER_ERA_NS:
        return []  # a mission that really flew then
    edges = np.union1d(np.flatnonzero(np.diff(unset)) + 1, restarts(time_ns))
    return [range(a, b) for a, b in pairwise([0, *edges.tolist(), len(time_ns)]) if unset[a]]


def restarts(time_ns: Nanoseconds) -> NDArray[np.intp]:
    """The rows at which a clock that mostly runs forwards falls far back, and runs on from there."""
    steps = np.diff(time_ns)
    if 2 * np.sum(steps > 0) <= np.sum(steps != 0):
        return np.empty(0, np.intp)
    rows = np.flatnonzero(steps < -FAR_BACK_STEPS * np.median(steps[steps > 0])) + 1
    rows = rows[(rows >= FEWEST_ROWS) & (rows <= len(time_ns) - FEWEST_ROWS)]
    middle = (time_ns[rows] + time_ns[rows - 1]) // 2
    return rows[(time_ns[rows + FEWEST_ROWS - 1] < middle) & (time_ns[rows - FEWEST_ROWS] > middle)]

"""Counters that wrap, and clocks that start again."""

from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from ingest.times.order import batches, median_of
from ingest.times.stamps import DAY_NS, MAX_TIME_NS, Nanoseconds
from ingest.times.strays import OTHER_ERA_NS

UNSET_EPOCHS = ("1958-01-01", "1970-01-01", "1980-01-06", "2000-01-01")
UNSET_NS = 200 * DAY_NS
"""A time within this long after one of those epochs is from a clock that was never set."""

LATE_SHARE = 0.05
MIN_ROWS = 4
FAR_BACK_STEPS = 20


class Unwrapper:
    """An unwrapper for a counter that comes in pieces. A small step back is a late row, even across a wrap."""

    def __init__(self, period: int) -> None:
        self._period, self._wraps = period, 0
        self._last: np.ndarray | None = None

    def unwrapped(self, counts: np.ndarray) -> tuple[np.ndarray, NDArray[np.intp]]:
        """The counts with the wraps undone, and the rows at which the counter wraps."""
        steps = np.diff(counts, prepend=counts[:1] if self._last is None else self._last) / self._period
        wraps = (steps < -LATE_SHARE).astype(np.int64) - (steps > 1 - LATE_SHARE)
        totals = self._wraps + np.cumsum(wraps)
        if len(counts):
            self._last, self._wraps = counts[-1:], int(totals[-1])
        return counts + self._period * totals, np.flatnonzero(wraps)


def _is_unset(time_ns: Nanoseconds) -> NDArray[np.bool_]:
    """Which times are from a clock that was never set. A time zone can put those up to a day before its epoch."""
    after_ns = time_ns[:, None] - np.array(UNSET_EPOCHS, "datetime64[ns]").astype(np.int64)
    return np.asarray(((after_ns > -DAY_NS) & (after_ns < UNSET_NS)).any(axis=1))


def unset_stretches(time_ns: Nanoseconds) -> list[range]:
    """The runs of rows, in the file's order, from each start of an unset clock."""
    if time_ns.min() > np.datetime64("2001", "ns").astype(np.int64):
        return []
    unset = np.concatenate([_is_unset(batch) for batch in batches(time_ns)])
    if not unset.any():
        return []
    last_unset_ns = time_ns.max(where=unset, initial=-MAX_TIME_NS)
    if not unset.all() and abs(np.median(time_ns[~unset], overwrite_input=True) - last_unset_ns) < OTHER_ERA_NS:
        return []  # a mission that really flew then
    # However short a stretch was, a fall to the start or before it is another reset.
    falls = np.flatnonzero(unset[1:] & unset[:-1] & (time_ns[1:] < time_ns[:-1])) + 1
    rows = falls[(falls >= 2) & (falls < len(time_ns) - 1)]
    again = rows[time_ns[rows + 1] < time_ns[rows - 2]]
    edges = np.union1d(np.flatnonzero(np.diff(unset)) + 1, np.union1d(restarts(time_ns), again))
    return [range(a, b) for a, b in pairwise([0, *edges.tolist(), len(time_ns)]) if unset[a]]


def restarts(time_ns: Nanoseconds) -> NDArray[np.intp]:
    """The rows at which a clock that mostly runs forwards falls far back, and runs on from there."""
    rows = np.flatnonzero(time_ns[1:] < time_ns[:-1]) + 1
    if len(rows) == 0 or np.sum(time_ns[1:] > time_ns[:-1]) <= len(rows):
        return np.empty(0, np.intp)
    usual_ns = median_of(steps[steps > 0] for steps in map(np.diff, batches(time_ns, overlap=1)))
    rows = rows[time_ns[rows] - time_ns[rows - 1] < -FAR_BACK_STEPS * usual_ns]
    rows = rows[(rows >= MIN_ROWS) & (rows <= len(time_ns) - MIN_ROWS)]
    middle = (time_ns[rows] + time_ns[rows - 1]) // 2
    return rows[(time_ns[rows + MIN_ROWS - 1] < middle) & (time_ns[rows - MIN_ROWS] > middle)]

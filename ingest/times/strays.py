"""Stray stamps: a few rows far before or after all the rest, such as one left in a buffer since last month."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from ingest.times.order import batches, in_order, median_of
from ingest.times.stamps import DAY_NS, SECOND_NS, Nanoseconds

FAR_NS = 600 * SECOND_NS
FAR_STEPS = 100
FEW_ROWS = 3
FEW_SHARE = 0.001
OTHER_ERA_NS = 3 * 365 * DAY_NS
"""Rows this far from most are from a clock that was not yet set, however many they are."""

MAX_STRAY_SHARE = 0.2
"""If more would be strays, the data are just sparse."""


def find_strays(time_ns: Nanoseconds) -> NDArray[np.bool_]:
    """Which rows lie in small, far groups outside the span of the large ones. The times need not be in order."""
    ordered = in_order(time_ns)

    def steps() -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Each distinct time and the next. Floats take events that were set a nanosecond apart for one time."""
        for batch in batches(ordered, overlap=1):
            rises = np.diff(times := batch.astype(float)) > 0
            yield times[:-1][rises], times[1:][rises]

    far_steps, distinct = [], 1
    for before, after in steps():
        far = np.flatnonzero(after - before > FAR_NS)
        far_steps.append(np.c_[before[far], after[far], far + distinct])
        distinct += len(before)
    gaps = np.concatenate(far_steps)
    if len(gaps) == 0:
        return np.zeros(len(time_ns), bool)

    def groups(apart_ns: float) -> np.ndarray:
        """The first time, last time and number of distinct times of each."""
        before, after, count = gaps[gaps[:, 1] - gaps[:, 0] > apart_ns].T
        return np.asarray(
            np.c_[np.r_[ordered[0], after], np.r_[before, ordered[-1]], np.diff(np.r_[0, count, distinct])]
        )

    near, eras = groups(FAR_STEPS * median_of(after - before for before, after in steps())), groups(OTHER_ERA_NS)
    is_large = near[:, 2] > max(FEW_ROWS, FEW_SHARE * distinct)
    large, era = near[is_large] if is_large.any() else near, eras[eras[:, 2].argmax()]
    first, last = large[0, 0], large[-1, 1]
    for bounds in ((max(first, era[0]), min(last, era[1])), (first, last)):
        stray = (time_ns < bounds[0] - FAR_NS / 2) | (time_ns > bounds[1] + FAR_NS / 2)
        if len(np.unique(time_ns[stray])) <= MAX_STRAY_SHARE * distinct:
            return np.asarray(stray)
    return np.zeros(len(time_ns), bool)

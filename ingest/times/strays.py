"""Stray stamps: a few rows far before or after all the rest, such as one left in a buffer since last month."""

import numpy as np
from numpy.typing import NDArray

from ingest.times.stamps import SECOND_NS, Nanoseconds

FAR_NS = 600 * SECOND_NS
FAR_STEPS = 100
FEW_ROWS = 3
FEW_SHARE = 0.001
OTHER_ERA_NS = 3 * 365 * 86_400 * SECOND_NS
"""Rows this far from most are from a clock that was not yet set, however many they are."""

MOST_STRAY_SHARE = 0.2
"""If more would be strays, the data are just sparse."""


def find_strays(time_ns: Nanoseconds) -> NDArray[np.bool_]:
    """Which rows lie in small, far groups outside the span of the large ones. The times need not be in order."""
    ordered = np.sort(time_ns).astype(float)
    distinct = ordered[np.r_[True, np.diff(ordered) > 0]]
    steps = np.diff(distinct)
    if len(steps) == 0:
        return np.zeros(len(time_ns), bool)
    groups = np.split(distinct, np.flatnonzero(steps > max(FAR_NS, FAR_STEPS * np.median(steps))) + 1)
    large = [group for group in groups if len(group) > max(FEW_ROWS, FEW_SHARE * len(distinct))] or groups
    era = max(np.split(distinct, np.flatnonzero(steps > OTHER_ERA_NS) + 1), key=len)
    first, last = large[0][0], large[-1][-1]
    for bounds in ((max(first, era[0]), min(last, era[-1])), (first, last)):
        stray = (time_ns < bounds[0] - FAR_NS / 2) | (time_ns > bounds[1] + FAR_NS / 2)
        if len(np.unique(time_ns[stray])) <= MOST_STRAY_SHARE * len(distinct):
            return np.asarray(stray)
    return np.zeros(len(time_ns), bool)

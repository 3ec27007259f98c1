"""Stray stamps: a few rows far before or after all the rest, such as one left in a buffer since last month."""

import numpy as np
from numpy.typing import NDArray

from ingest.times.stamps import SECOND_NS, Nanoseconds

FAR_NS = 600 * SECOND_NS
FAR_STEPS = 100
FEW_ROWS = 3
FEW_SHARE = 0.001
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
    stray = (time_ns < large[0][0] - FAR_NS / 2) | (time_ns > large[-1][-1] + FAR_NS / 2)
    return np.asarray(stray & (len(np.unique(time_ns[stray])) <= MOST_STRAY_SHARE * len(distinct)))

"""Unbroken runs of rows."""

from itertools import pairwise

import numpy as np

from analysis.arrays import Floats, Mask
from analysis.sampling import typical_step_s

MIN_OUTAGE_S, MIN_OUTAGE_STEPS = 60.0, 10
"""A few lost frames hide little. A step longer than both of these may hide a whole event."""


def is_outage(time_s: Floats) -> Mask:
    """For each step from one row to the next, whether it is too long to reason across."""
    return np.diff(time_s) > max(MIN_OUTAGE_S, MIN_OUTAGE_STEPS * typical_step_s(time_s))


def runs_of(time_s: Floats, where: Mask) -> list[slice]:
    """The runs of consecutive rows at which `where` holds. An outage ends a run."""
    edges = np.r_[0, np.flatnonzero(np.diff(where) | is_outage(time_s)) + 1, len(time_s)].tolist()
    return [slice(first, end) for first, end in pairwise(edges) if end > first and where[first]]


def largest_nearby(values: Floats, offsets: tuple[int, ...]) -> Floats:
    """For each row, the largest of the non-negative values that lie these many rows away."""
    reach = max(map(abs, offsets))
    padded = np.pad(values, reach)
    return np.asarray(np.max([padded[reach + k : reach + k + len(values)] for k in offsets], axis=0))

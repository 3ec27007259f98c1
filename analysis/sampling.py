"""Bringing a channel to another channel's sample times. Nothing is carried across a gap: such rows are NaN."""

from collections.abc import Callable
from itertools import count

import numpy as np
from scipy.interpolate import Akima1DInterpolator, CubicSpline
from scipy.spatial.transform import Rotation

from analysis.arrays import Floats, Indices, Mask

GAP_STEPS = 4.0
"""A step longer than this many typical steps is a gap."""

SAME_TIME_S = 1e-6
MAX_ROTATION_RAD = np.radians(30)
"""An attitude is not interpolated between samples further apart than this."""


def typical_step_s(time_s: Floats) -> float:
    return float(np.median(np.diff(time_s))) if len(time_s) > 1 else 0.0


def gap_starts(time_s: Floats, longest_step_s: float = np.inf) -> Indices:
    """Indices of the samples after which a gap opens."""
    return np.flatnonzero(np.diff(time_s) > min(GAP_STEPS * typical_step_s(time_s), longest_step_s))


def thinned(time_s: Floats, max_rows: int) -> Mask:
    """The first row in each interval, for the least whole number of typical steps that leaves at most `max_rows`."""
    if len(time_s) <= max_rows:
        return np.ones(len(time_s), bool)
    steps_s = (steps * typical_step_s(time_s) for steps in count(len(time_s) // max_rows))
    # The intervals' edges lie off the round times, at which jitter would throw a row to either side.
    masks = (np.diff((time_s + 0.0437 * min(step_s, 1.0)) // step_s, prepend=-np.inf) > 0 for step_s in steps_s)
    return next(kept for kept in masks if kept.sum() <= max_rows)


def follow_smooth(
    time_s: Floats, values: Floats, at_s: Floats, *, longest_step_s: float = np.inf, reach_s: float = 0.0
) -> Floats:
    """Cubic spline through a quantity with no corners, such as a position, and `reach_s` past each stretch's ends."""
    return _by_stretch(CubicSpline, 4, time_s, values, at_s, longest_step_s, reach_s)


def follow(time_s: Floats, values: Floats, at_s: Floats) -> Floats:
    """Interpolate a logged quantity that may have corners and steps, such as a solar panel's current.

    Straight lines would shave every peak, and so inflate a coefficient fitted to it; a spline would ring at eclipse.
    """
    return _by_stretch(lambda t, v: Akima1DInterpolator(t, v, method="makima"), 3, time_s, values, at_s, np.inf, 0.0)


def is_switch(values: Floats) -> bool:
    """Whether a logged quantity has only two levels, and so is held and not interpolated."""
    return len(np.unique(values[np.isfinite(values)])) <= 2


def from_each_row(values: Floats) -> Floats:
    """A logged quantity's mean from each row to the next. A switch holds, and anything else runs straight."""
    following = np.r_[values[1:], np.nan]
    return values if is_switch(values) else np.where(np.isnan(following), values, (values + following) / 2)


def hold(time_s: Floats, values: Floats, at_s: Floats) -> Floats:
    """The last value logged, for flags and commands."""
    before, _, known = _neighbours(time_s, at_s)
    return np.where(known, values[before], np.nan)


def mean_of_held(time_s: Floats, commands: Floats, at_s: Floats) -> Floats:
    """The mean from each of `at_s` to the next of commands (n, k), each in force until the next row, however late."""

    def integral(until_s: Floats) -> Floats:
        row = np.searchsorted(time_s, until_s + SAME_TIME_S) - 1
        so_far = np.cumsum(np.vstack([0 * commands[:1], commands[:-1] * np.diff(time_s)[:, None]]), axis=0)
        return np.where(row[:, None] < 0, np.nan, so_far[row] + commands[row] * (until_s - time_s[row])[:, None])

    edges_s = np.r_[at_s, at_s[-1] + (typical_step_s(at_s) or 1.0)]
    return np.asarray(np.diff(integral(edges_s), axis=0) / np.diff(edges_s)[:, None])


def follow_attitude(time_s: Floats, quaternion_xyzw: Floats, at_s: Floats) -> Floats:
    """Rotation matrices at `at_s`, along the shortest rotation between the neighbouring samples."""
    before, after, known = _neighbours(time_s, at_s)
    logged = Rotation.from_quat(quaternion_xyzw)
    step_rad = (logged[before].inv() * logged[after]).as_rotvec()
    share = (at_s - time_s[before]) / np.maximum(time_s[after] - time_s[before], SAME_TIME_S)
    matrices = (logged[before] * Rotation.from_rotvec(step_rad * share[:, None])).as_matrix()
    matrices[~known | (np.linalg.norm(step_rad, axis=1) > MAX_ROTATION_RAD)] = np.nan
    return matrices


def maybe_raised(time_s: Floats, flag: Floats, at_s: Floats, *, margin_s: float) -> Mask:
    """Where a sampled flag may be up: from the last row before it rose to the first after it fell, widened by
    `margin_s`, and wherever it was not logged.
    """
    raised = flag != 0
    _, _, known = _neighbours(time_s, at_s)
    raised_so_far = np.concatenate([[0], np.cumsum(raised)])
    first = np.maximum(np.searchsorted(time_s, at_s - margin_s + SAME_TIME_S) - 1, 0)
    last = np.minimum(np.searchsorted(time_s, at_s + margin_s - SAME_TIME_S), len(time_s) - 1)
    return np.asarray(~known | (raised_so_far[last + 1] > raised_so_far[first]))


def _neighbours(time_s: Floats, at_s: Floats) -> tuple[Indices, Indices, Mask]:
    """The samples on either side of each time (one and the same on a hit), and whether no gap lies between them."""
    before = np.searchsorted(time_s, at_s + SAME_TIME_S) - 1
    after = np.searchsorted(time_s, at_s - SAME_TIME_S)
    inside = (before >= 0) & (after < len(time_s))
    before, after = np.clip(before, 0, len(time_s) - 1), np.clip(after, 0, len(time_s) - 1)
    return before, after, inside & ((after <= before) | ~np.isin(before, gap_starts(time_s)))


def _by_stretch(
    curve: Callable[[Floats, Floats], Callable[[Floats], object]],
    min_samples: int,
    time_s: Floats,
    values: Floats,
    at_s: Floats,
    longest_step_s: float,
    reach_s: float,
) -> Floats:
    """One curve for each stretch between gaps. `at_s` must rise."""
    found = np.full((len(at_s), *values.shape[1:]), np.nan)
    before, after, known = _neighbours(time_s, at_s)
    hit = known & (after <= before)
    if not hit.all():
        for rows in np.split(np.arange(len(time_s)), gap_starts(time_s, longest_step_s) + 1):
            first, last = np.searchsorted(at_s, time_s[rows[[0, -1]]] + [-reach_s, reach_s])
            if len(rows) >= min_samples and last > first:
                found[first:last] = curve(time_s[rows], values[rows])(at_s[first:last])
    found[hit] = values[before[hit]]
    return found

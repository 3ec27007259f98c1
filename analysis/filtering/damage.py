"""Finding the rows of logged columns that hold no measurement: codes, frozen stretches, spikes, wraps and copies.

Each test is relative to the signal's own steps, and takes only what sound data do not show. Smaller faults are left to
the robust fits. Arrays are (n, k) and finite, with the numbers as they were logged.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import median_filter

from analysis.arrays import Floats, Indices, Mask, length

MIN_ROWS = 20
"""Fewer rows do not show what is usual."""
NEIGHBOURS = 10
JUMP_STEPS = 8.0
"""A step this many times those around it is a jump. Gaussian noise never makes one."""
MIN_FROZEN_ROWS = 5
SPIKE_WINDOW_ROWS = 7
"""The running median of this many rows passes over a burst of three."""
MAX_PULSE_SHARE = 0.02
"""Pulses in a current or a command that are commoner than this are its signal."""
ISOLATED_RANGES = 3.0
"""A level is isolated if it lies this many times the other rows' range away from them."""

_LIMITS = [2.0**bits - less for bits in (7, 8, 12, 15, 16, 23, 24, 31, 32) for less in (0, 1)]
_NINES = [10.0**digits - less for digits in range(2, 10) for less in (1, 0.1, 0.01)]
CODES = np.unique(np.outer([1, -1], [*_LIMITS, *_NINES, 327.67, 327.68, 655.35, 3276.7, 3276.8, 6553.5]))
"""What loggers write for "no value": the ends of integer types, and rows of nines."""


def fill_codes(values: Floats, *, is_smooth: bool) -> Mask:
    """Cells that hold a usual code far from the other rows, or in a smooth signal one that is reached by a jump."""
    found = np.zeros(values.shape, bool)
    for column, cells in zip(values.T, found.T, strict=True):
        is_code = np.isin(column, CODES)
        if not is_code.any() or is_code.all():
            continue
        rest = column[~is_code]
        beyond = np.maximum(rest.min() - column, column - rest.max())
        if np.ptp(rest) > 0:
            cells |= is_code & (beyond > ISOLATED_RANGES * np.ptp(rest))
        elif is_code.mean() < MAX_PULSE_SHARE:  # otherwise it is a switch, with the code for "on"
            cells |= is_code & (np.abs(column) >= 999)
        if is_smooth:
            cells |= _reached_by_jump(column[:, None], is_code)
    if is_smooth and values.shape[1] > 2:
        is_everywhere = (values == values[:, :1]).all(axis=1) & (np.abs(values[:, 0]) >= 999)
        found[is_everywhere & np.isin(values[:, 0], CODES)] = True
    return found


def own_codes(values: Floats) -> Mask:
    """Cells of a smooth signal that hold one level, larger than all others and far from them, as -273.15 degC is."""
    found = np.zeros(values.shape, bool)
    for column, cells in zip(values.T, found.T, strict=True):
        level = column[np.argmax(np.abs(column))]
        if len(rest := column[column != level]) >= MIN_ROWS:
            # A load that is off or idle shows only noise, and its one high level is then a true reading.
            is_smooth = len(np.unique(rest)) >= MIN_ROWS and rest.std() > 5 * np.diff(rest).std()
            is_isolated = np.abs(rest - level).min() > ISOLATED_RANGES * np.ptp(rest)
            cells |= (column == level) & is_smooth & is_isolated & (len(column) - len(rest) > SPIKE_WINDOW_ROWS // 2)
    return found


def zero_dropouts(values: Floats) -> Mask:
    """Stretches of zeros in every column that begin and end with a jump. A body that comes to rest makes none."""
    return _reached_by_jump(values, np.asarray(~values.any(axis=1)))


def frozen(values: Floats, *, may_rest: bool) -> Mask:
    """Stretches that repeat one row far longer than the rows around them do.

    Noise above the resolution cannot repeat. A quantity that `may_rest`, such as a current, is frozen only if it
    stops in mid-course, away from its limits, and catches up with a jump.
    """
    found = np.zeros(len(values), bool)
    starts, counts = _runs(values)
    if len(starts) < MIN_ROWS:
        return found
    # Three noisy columns or more do not repeat even twice.
    min_rows = 3 if values.shape[1] > 2 and not may_rest else MIN_FROZEN_ROWS
    long = np.flatnonzero(counts >= min_rows)
    around = np.abs(long[:, None] + np.r_[-NEIGHBOURS:0, 1 : NEIGHBOURS + 1])
    usual = np.quantile(counts[np.where(around < len(counts), around, 2 * len(counts) - 2 - around)], 0.75, axis=1)
    long = long[counts[long] >= np.where(usual > 1, 10 * usual, 0)]
    if len(long) == 0:
        return found
    levels, low, high = values[starts], values.min(axis=0), values.max(axis=0)
    resolution = np.array([np.diff(np.unique(column)).min(initial=np.inf) for column in levels.T])
    for run in long:
        before, after = levels[max(run - NEIGHBOURS, 0) : run], levels[run + 1 : run + 1 + NEIGHBOURS]
        steps = np.r_[length(np.diff(before, axis=0)), length(np.diff(after, axis=0))]
        jump = JUMP_STEPS * np.quantile(steps, 0.75)
        enters, leaves = (length(side - levels[run]).sum() > jump for side in (before[-1:], after[:1]))
        leaves &= counts[run] >= MIN_FROZEN_ROWS
        if may_rest:
            is_at_limit = ((levels[run] == low) | (levels[run] == high)).all()
            is_frozen = leaves and not enters and len(before) > 0 and not is_at_limit
        else:
            # Rounding alone gives third differences of about one step of the resolution.
            rough = np.abs(np.vstack([np.diff(before, 3, axis=0), np.diff(after, 3, axis=0)]))
            is_noisy = (np.median(rough, axis=0) > 5 * resolution).any()
            is_frozen = leaves or (is_noisy and counts[run] >= (min_rows if values.shape[1] > 1 else NEIGHBOURS))
        found[starts[run] : starts[run] + counts[run]] = is_frozen
    return found


def gross_spikes(values: Floats, *, may_pulse: bool) -> Mask:
    """Cells, up to three in a row, that leave their neighbours by a jump and by more than the signal's whole range."""
    found = np.zeros(values.shape, bool)
    if len(values) < MIN_ROWS:
        return found
    smooth = np.column_stack([median_filter(column, SPIKE_WINDOW_ROWS, mode="mirror") for column in values.T])
    whole_range = np.ptp(smooth, axis=0).max()
    for column, middle, cells in zip(values.T, smooth.T, found.T, strict=True):
        off = np.abs(column - middle)
        rows = np.flatnonzero(off > whole_range)
        if len(rows) == 0 or len(np.unique(column)) <= 2:
            continue
        steps = np.abs(np.diff(column))
        # Coarse rounding leaves most steps at zero, and one count is then no jump.
        usual = np.maximum(_usual_step(steps, rows), np.diff(np.unique(column)).min())
        rows = rows[off[rows] > JUMP_STEPS * usual]
        if may_pulse and (len(rows) > MAX_PULSE_SHARE * len(column) or whole_range == 0):
            # Among pulses, only one that dwarfs the others is a fault.
            rows = rows[off[rows] > JUMP_STEPS * np.median(off[rows])] if len(rows) else rows
        cells[rows] = True
    return found


def wraps_at(column: Floats, modulus: float) -> bool:
    """Whether the column's largest steps become ordinary ones modulo this."""
    steps, is_high = np.abs(np.diff(column)), column > column.min() + modulus / 2
    wraps = steps > 0.75 * modulus
    # One level alone on a side is a fill code, and steps of every size are an aliased signal.
    if not 0 < wraps.mean() < 0.6 or min(len(np.unique(column[side])) for side in (is_high, ~is_high)) < 3:
        return False
    ordinary = np.quantile(steps[~wraps], 0.99)
    return bool(ordinary < modulus / 4 and np.median(modulus - steps[wraps]) <= 2 * ordinary + 1)


def wrap_modulus(values: Floats) -> float | None:
    """The power of two, of 8 to 32 bits, at which whole counts wrap."""
    for column in values.T if len(values) >= MIN_ROWS else ():
        if 200 <= np.ptp(column) < 2**32 and not (column % 1).any():
            modulus = float(2.0 ** np.ceil(np.log2(np.ptp(column) + 1)))
            if wraps_at(column, modulus):
                return modulus
    return None


def overflowed(values: Floats, modulus: float) -> Mask:
    """Cells of signed counts that ran past one end of their range, and came in at the other."""
    turns = np.rint((np.unwrap(values, period=modulus, axis=0) - values) / modulus)
    # Of the ways to unwrap a column, the true one is taken to be that nearest to zero.
    return np.asarray(turns != np.rint(np.median(values + modulus * turns, axis=0) / modulus))


def copies(time_s: Floats, values: Floats) -> Mask:
    """Rows that repeat an earlier sample under a slightly later stamp, as when two exports of a pass are joined."""
    found = np.zeros(len(values), bool)
    if len(values) < MIN_ROWS:
        return found
    steps_s, repeats = np.diff(time_s), np.asarray(~np.diff(values, axis=0).any(axis=1))
    is_close = steps_s < 0.7 * np.minimum(np.r_[np.inf, steps_s[:-1]], np.r_[steps_s[1:], np.inf])
    # A quantity that seldom changes repeats at long steps too, so its stamps must come in pairs throughout.
    is_telling = repeats[~is_close].mean() < 0.5 or is_close.mean() > 0.4 if not is_close.all() else False
    if is_close.sum() >= NEIGHBOURS and repeats[is_close].mean() > 0.9 and is_telling:
        found[1:] = is_close & repeats
    elif values.shape[1] > 2 and repeats.mean() < 0.02:  # a copy that is over a step late lies between other rows
        for lag in range(2, NEIGHBOURS):
            found[lag:] |= (values[lag:] == values[:-lag]).all(axis=1)
        found &= found.mean() > 0.1
    return found if found.mean() < 0.6 else np.zeros(len(values), bool)


def roughness(values: Floats, period: int = 1) -> float:
    """The median size of the fourth difference, which smooth motion hardly reaches.

    It is summed over `period` rows, which cancels any pattern that repeats in that many.
    """
    return float(np.median(length(sliding_window_view(np.diff(values, 4, axis=0), period, axis=0).sum(axis=-1))))


def _runs(values: Floats) -> tuple[Indices, Indices]:
    """The first row and the length of each run of equal rows."""
    starts = np.flatnonzero(np.r_[True, np.diff(values, axis=0).any(axis=1)])
    return starts, np.diff(np.r_[starts, len(values)])


def _usual_step(steps: Floats, rows: Indices) -> Floats:
    around = np.clip(rows[:, None] + np.arange(-2 * NEIGHBOURS, 2 * NEIGHBOURS), 0, None)
    around = np.where(rows[:, None] < 2 * NEIGHBOURS, np.arange(4 * NEIGHBOURS), around)
    around -= np.maximum(around[:, -1:] - (len(steps) - 1), 0)
    return np.asarray(np.quantile(steps[around.clip(0)], 0.75, axis=1))


def _reached_by_jump(values: Floats, suspect: Mask) -> Mask:
    """The suspect rows that lie a jump away from the other rows on both sides of them."""
    found, rows, others = np.zeros(len(values), bool), np.flatnonzero(suspect), np.flatnonzero(~suspect)
    if len(rows) == 0 or len(others) < MIN_ROWS:
        return found
    steps = length(np.diff(values[others], axis=0))
    if not steps.any():
        return found
    places, which = np.unique(np.searchsorted(others, rows), return_inverse=True)
    usual = np.maximum(_usual_step(steps, places), steps[steps > 0].min())[which]
    sides = (others[np.clip(places[which] + side, 0, len(others) - 1)] for side in (-1, 0))
    found[rows] = np.minimum(*(length(values[side] - values[rows]) for side in sides)) > JUMP_STEPS * usual
    return found

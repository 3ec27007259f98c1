"""Rows that are plainly wrong, found before any fit: an attitude sensor's wild samples, false locks and jumps."""

import numpy as np
from scipy.ndimage import median_filter

from analysis.arrays import Floats, Indices, Mask, length
from analysis.estimation.timeline import interpolated
from analysis.rotations import integrated, rotation_vectors
from analysis.sampling import hold, typical_step_s

MIN_JUMP_RAD, JUMP_FACTOR = 0.01, 20.0
"""A jump is this large, and this many times the misfit of the rows about it. The robust fit deals with less."""
MAX_FALSE_LOCK_SHARE = 0.15
"""Of the rows. Past it, either side of the jumps could be the wrong one."""


def attitude_jumps(time_s: Floats, attitude: Floats, gyro: tuple[Floats, Floats] | None) -> tuple[Mask, Floats]:
    """The rows that lie between jumps out and back, and the times just before which a lasting jump is left."""
    is_wild = np.zeros(len(time_s), bool)
    for _ in range(4):
        rows = np.flatnonzero(~is_wild)
        runs = np.split(rows, _jumps(time_s[rows], attitude[rows], gyro))
        # With no gyro, only a few rows can be told from a real motion that was logged too slowly.
        longest = MAX_FALSE_LOCK_SHARE * len(time_s) if gyro else 5
        short = [run for k, run in enumerate(runs) if len(run) <= (longest if 0 < k < len(runs) - 1 else 5)]
        if not short or len(short) == len(runs):
            break
        shortest = min(map(len, short))
        is_wild[np.concatenate([run for run in short if len(run) <= max(5, 3 * shortest)])] = True
    return is_wild, time_s[[run[0] for run in runs[1:]]]


def _jumps(time_s: Floats, attitude: Floats, gyro: tuple[Floats, Floats] | None) -> Indices:
    step_s = np.diff(time_s)[:, None]
    increments = rotation_vectors(attitude[:-1], attitude[1:])
    expected = median_filter(increments / step_s, (7, 1), mode="mirror") * step_s
    allowance = (step_s[:, 0] / typical_step_s(time_s)) ** 2
    # A median follows a steady acceleration exactly, except at its ends, so the usual misfit alone is too strict.
    bend_rad = length(np.gradient(expected / step_s, axis=0) * step_s) / 2
    if gyro:
        gyro_s, rate = gyro
        by_gyro = interpolated(time_s, gyro_s, _integral(gyro_s, rate).reshape(-1, 9)).reshape(-1, 3, 3)
        covered = np.isfinite(hold(gyro_s, gyro_s, time_s))
        covered = (
            covered[1:]
            & covered[:-1]
            & (np.diff(np.searchsorted(gyro_s, time_s)) + 1 >= 0.8 * step_s[:, 0] / typical_step_s(gyro_s))
        )
        expected[covered] = rotation_vectors(by_gyro[:-1], by_gyro[1:])[covered]
        allowance[covered] **= 0.5
        bend_rad[covered] = 0.0
    misfit_rad = length(increments - expected) / np.maximum(allowance, 1.0)
    usual_rad = median_filter(np.maximum(misfit_rad, bend_rad), 31, mode="mirror")
    return np.flatnonzero(misfit_rad > np.maximum(MIN_JUMP_RAD, JUMP_FACTOR * usual_rad)) + 1


def _integral(time_s: Floats, rate_rad_s: Floats) -> Floats:
    return integrated((rate_rad_s[1:] + rate_rad_s[:-1]) / 2 * np.diff(time_s)[:, None])

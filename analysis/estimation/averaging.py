"""Averaging rows into fewer, so that a long or oversampled record is used whole and still fits in time and memory."""

from dataclasses import dataclass

import numpy as np
from scipy.fft import dct

from analysis.arrays import Floats, Indices
from analysis.sampling import typical_step_s

MIN_ROWS, PREFERRED_ROWS, MAX_ROWS = 200, 6000, 40_000
ROWS_PER_HALF_CYCLE = 4
MAX_WINDOW_RAD = 0.15
"""Over this much rotation, the mean of a rotating vector is right to a few millionths once its curvature is removed."""


def window_s(time_s: Floats, rate_rad_s: float, preferred_rows: int) -> float:
    """A whole number of this sensor's steps, or zero for no averaging. `rate_rad_s` is about the body's fastest."""
    step_s = typical_step_s(time_s)
    allowed = MAX_WINDOW_RAD / max(rate_rad_s * step_s, 1e-12)
    steps = max(min(round(len(time_s) / preferred_rows), int(allowed)), -(-len(time_s) // MAX_ROWS))
    return steps * step_s if steps > 1 else 0.0


def rows_for_band(rate_rad_s: Floats) -> int:
    """Enough to follow all but a ten-thousandth of the rate's variance. The rest is mostly noise and vibration."""
    power = np.cumsum(np.sum(dct(rate_rad_s, axis=0)[1:] ** 2, axis=1))
    return max(ROWS_PER_HALF_CYCLE * int(np.searchsorted(power, 0.9999 * power[-1])), MIN_ROWS)


@dataclass(frozen=True, eq=False)
class Windows:
    """Runs of rows, each with its first row, its number of rows, and the mean and variance of its times."""

    first: Indices
    count: Indices
    time_s: Floats
    variance_s2: Floats

    @classmethod
    def of(cls, time_s: Floats, length_s: float, origin_s: float) -> "Windows":
        """Sensors that share their times and an origin go on sharing them."""
        number = (time_s - origin_s) // length_s if length_s else np.arange(len(time_s))
        first = np.flatnonzero(np.diff(number, prepend=-np.inf))
        count = np.diff(first, append=len(time_s))
        since_s = time_s - np.repeat(time_s[first], count)
        mean_s, mean_square_s2 = (np.add.reduceat(since_s**power, first) / count for power in (1, 2))
        return cls(first, count, time_s[first] + mean_s, mean_square_s2 - mean_s**2)

    def mean(self, values: Floats) -> Floats:
        """The value at each window's mean time: its rows' mean, less what the signal's curvature adds to that."""
        if len(self.first) == len(values):
            return values
        means = np.add.reduceat(values.reshape(len(values), -1), self.first) / self.count[:, None]
        if len(means) > 2:
            means -= self.variance_s2[:, None] / 2 * _second_derivative(self.time_s, means)
        return np.asarray(means.reshape(-1, *values.shape[1:]))


def _second_derivative(time_s: Floats, values: Floats) -> Floats:
    """By divided differences of three rows or more. Each end takes its neighbour's."""
    step_s = np.diff(time_s)[:, None]
    inner = 2 * np.diff(np.diff(values, axis=0) / step_s, axis=0) / (step_s[1:] + step_s[:-1])
    return np.vstack([inner[:1], inner, inner[-1:]])


def rates_at_middles(time_s: Floats, means: Floats, interval_s: float) -> Floats:
    """The rate at the middle of each interval, from its means over the intervals. `time_s` has those middles.

    A mean exceeds it by the rate's curvature, which the neighbouring rows show. The series is kept to its fourth
    order, which leaves a ten-thousandth of a rate that goes through 40 deg of its cycle in an interval.
    """
    if len(time_s) < 5:
        return means
    step_s = np.diff(time_s)[:, None]
    width_s2 = np.pad(np.minimum(step_s[1:], step_s[:-1]) ** 2, ((1, 1), (0, 0)), mode="edge")
    fourth = _second_derivative(time_s, second := _second_derivative(time_s, means))
    return np.asarray(means - interval_s**2 * (second / 24 - (7 * interval_s**2 / 5760 + width_s2 / 288) * fourth))

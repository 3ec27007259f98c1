"""What a smooth signal's own samples say: its noise, its spikes, and how briskly it moves at each moment."""

import math

import numpy as np
from scipy.ndimage import maximum_filter1d, median_filter, uniform_filter1d
from scipy.signal import correlate

from analysis.arrays import Floats, Mask, compiled, length
from analysis.filtering.kalman import integrated_noise, predict, scalar_update
from analysis.filtering.robust import robust_sigma
from analysis.sampling import typical_step_s

NEIGHBOURS = np.array([-2, -1, 1, 2])
SPIKE_SIGMAS = 7.0
LOCAL_ROWS = 31
WHITE_LAGS = 10


def off_curve(time_s: Floats, values: Floats) -> Floats:
    """Each row's distance from the cubic through its four nearest, scaled so that white noise keeps its size."""
    rows = np.arange(len(time_s))
    if len(rows) < 5:
        return np.zeros(values.shape)
    centre = np.clip(rows, 2, len(rows) - 3)[:, None]
    others = np.where(centre + NEIGHBOURS == rows[:, None], centre, centre + NEIGHBOURS)
    offset_s = time_s[others] - time_s[:, None]
    weights = np.ones(others.shape)
    for i, j in np.argwhere(~np.eye(4, dtype=bool)):
        weights[:, i] *= offset_s[:, j] / (offset_s[:, j] - offset_s[:, i])
    distance = values - np.einsum("nk,nkc->nc", weights, values[others])
    return np.asarray(distance / np.sqrt(1 + length(weights) ** 2)[:, None])


def white_noise(time_s: Floats, values: Floats) -> Floats:
    """One sigma for each column. Coarse rounding leaves most rows exactly on the curve, so the RMS serves then."""
    distance = off_curve(time_s, values)
    plain, robust = np.sqrt(np.mean(distance**2, axis=0)), robust_sigma(distance)
    return np.where(robust > 1e-3 * plain, robust, plain)


def correlation_time_s(time_s: Floats, values: Floats) -> float:
    """How long the part of a series that is not white noise takes to lose all but 1/e of its correlation."""
    known = np.isfinite(values)
    centred = np.where(known, values - np.mean(values[known]), 0.0)
    correlation = correlate(centred, centred, method="fft")[len(values) - 1 :]
    # The first few lags are passed over, since a sensor's own filter correlates its noise there.
    lost = np.flatnonzero(correlation[WHITE_LAGS:] < correlation[WHITE_LAGS] / np.e)
    return (WHITE_LAGS + int(lost[0] if len(lost) else len(values))) * typical_step_s(time_s)


def spikes(time_s: Floats, values: Floats, noise: Floats) -> Mask:
    """Rows that stand alone, far off the curve. A true corner loses one row, which does no harm."""
    spike = np.zeros(len(time_s), bool)
    for _ in range(3):  # a spike hides its neighbours' until it is gone
        size = np.abs(off_curve(time_s[~spike], values[~spike]) / noise).max(axis=1)
        usual = np.maximum(median_filter(size, LOCAL_ROWS), 1.0)
        found = (size > SPIKE_SIGMAS * usual) & (size == maximum_filter1d(size, 5))
        if not found.any():
            break
        found[[0, -1]] |= found[[1, -2]]  # a spike at an end shows most in the row beside it
        spike[np.flatnonzero(~spike)[found]] = True
    return spike


def saturated(readings: Floats) -> Mask:
    """Rows at an axis's extreme, if that is far commoner than the values beside it and the other axes move."""
    stuck = np.zeros(len(readings), bool)
    for axis in readings.T if len(readings) else ():
        levels, counts = np.unique(axis, return_counts=True)
        for rail, count, beside in ((levels[0], counts[0], counts[1:4]), (levels[-1], counts[-1], counts[-4:-1])):
            if len(beside) and count > 5 * beside.sum() and len(np.unique(readings[axis == rail], axis=0)) > 9:
                stuck |= axis == rail
    return stuck


def local_density(time_s: Floats, values: Floats, noise: Floats, order: int) -> Floats:
    """At each row, the density of white noise that best explains the signal after `order` integrations.

    A slew and a quiet hold differ by many decades, so a bank of filters runs, and the likeliest is taken locally.
    """
    neutral = float(np.min(noise)) ** 2 / max(typical_step_s(time_s), 1e-9) ** (2 * order - 1)
    densities = neutral * 10.0 ** np.arange(-7, 11)
    costs = np.zeros((len(densities), len(time_s)))
    for density, cost in zip(densities, costs, strict=True):
        _follow(time_s, np.ascontiguousarray(values), noise**2, order, density, cost)
    # Near ties go to the brisker filter: a sluggish one is wrong with confidence.
    local = uniform_filter1d(np.minimum(costs, 1e4), LOCAL_ROWS, axis=1) * LOCAL_ROWS
    likely = local <= local.min(axis=0) + 4
    best = len(densities) - 1 - np.argmax(likely[::-1], axis=0)
    return np.asarray(10 ** uniform_filter1d(np.log10(densities[maximum_filter1d(best, 2 * LOCAL_ROWS)]), LOCAL_ROWS))


@compiled
def _follow(time_s: Floats, values: Floats, variance: Floats, order: int, density: float, cost: Floats) -> None:
    """Add each row's -2 log likelihood to `cost`."""
    transition, noise, scratch = np.zeros((order, order)), np.zeros((order, order)), np.zeros((order, order))
    sensitivity, work = np.zeros(order), np.zeros(order)
    sensitivity[0] = 1.0
    for axis in range(values.shape[1]):
        state, covariance = np.zeros(order), np.zeros((order, order))
        state[0] = values[0, axis]
        for i in range(order):
            covariance[i, i] = 1e8 * variance[axis]
        for k in range(1, len(time_s)):
            integrated_noise(order, time_s[k] - time_s[k - 1], transition, noise)
            for i in range(order):
                for j in range(order):
                    noise[i, j] *= density
                    state[i] += transition[i, j] * state[j] if j > i else 0.0
            predict(covariance, transition, noise, scratch)
            innovation = values[k, axis] - state[0]
            total = abs(scalar_update(state, covariance, sensitivity, innovation, variance[axis], work))
            cost[k] += math.log(total / variance[axis]) + innovation**2 / total

"""Random processes for simulated errors: correlated noise, a random walk, and spikes."""

import numpy as np
from numpy.random import Generator
from scipy.interpolate import CubicSpline
from scipy.ndimage import gaussian_filter1d

from analysis.arrays import Floats, unit

KNOTS_PER_WIDTH = 3


def correlated_noise(rng: Generator, time_s: Floats, sigma: float, correlation_time_s: float, axes: int = 3) -> Floats:
    """Stationary noise with a Gaussian autocorrelation, whose integral over all lags is `correlation_time_s`."""
    knot_s, margin = correlation_time_s / (2 * np.sqrt(np.pi)) / KNOTS_PER_WIDTH, 5 * KNOTS_PER_WIDTH
    knots = np.arange(-margin, np.ceil(time_s[-1] / knot_s) + margin)
    smooth = gaussian_filter1d(rng.normal(size=(len(knots), axes)), KNOTS_PER_WIDTH, axis=0)
    return np.asarray(CubicSpline(knots * knot_s, smooth)(time_s) * sigma * np.sqrt(correlation_time_s / knot_s))


def random_walk(rng: Generator, time_s: Floats, sigma_per_sqrt_s: float) -> Floats:
    steps = rng.normal(size=(len(time_s), 3)) * np.sqrt(np.diff(time_s, prepend=time_s[0]))[:, None]
    return np.asarray(sigma_per_sqrt_s * np.cumsum(steps, axis=0))


def spikes(rng: Generator, rows: int, share: float, size: float, lasting_rows: int = 1) -> Floats:
    """Spikes of this size in random directions, which start at a random `share` of the rows."""
    starts = np.flatnonzero(rng.random(rows) < share)
    sizes, edges = size * unit(rng.normal(size=(len(starts), 3))), np.zeros((rows + 1, 3))
    np.add.at(edges, starts, sizes)
    np.add.at(edges, np.minimum(starts + lasting_rows, rows), -sizes)
    return np.cumsum(edges[:-1], axis=0)

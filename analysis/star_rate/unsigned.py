"""With no gyro: the size of the rate about each body axis that blurs some direction, and no sign."""

import numpy as np

from analysis.arrays import Floats
from analysis.filtering.robust import robust_weight
from analysis.models.star_camera import BlurCurve
from analysis.star_rate.blur_curve import noise_floor
from analysis.star_rate.inputs import LineSpreads
from analysis.star_rate.smoother import Nodes, Rows, smooth

ITERATIONS = 12
MIN_AXIS_COSINE = 0.999


def streak_sizes(
    spreads: LineSpreads, curve: BlurCurve, nodes: Nodes, time_s: Floats, at_s: Floats
) -> tuple[Floats, Floats]:
    """The streaks in pixels at `at_s`, (n, 3), with their sigmas; NaN about an axis that no direction lies along.

    It is the squares that are smoothed, since many of them are negative.
    """
    axes = (np.abs(spreads.axis) > MIN_AXIS_COSINE).astype(float)
    square = curve.streak_squared(spreads)
    slope, scale = curve.slope(spreads, np.maximum(square, 0)), float(np.std(square)) + 1e-6
    rows = Rows(nodes.at(time_s), axes, np.zeros((len(square), 0)), square / scale, axes.max(axis=1))
    density = np.full(3, 0.1)
    for _ in range(ITERATIONS):
        smoothed, is_used = smooth(nodes, density, np.eye(0), rows), rows.weight > 0
        residual = slope * (square - scale * np.sum(axes * smoothed.vector[rows.node], axis=1))
        noise = np.hypot(spreads.sigma, noise_floor(residual[is_used], spreads.sigma[is_used]))
        rows = rows._replace(weight=axes.any(axis=1) * robust_weight(residual / noise) * (scale * slope / noise) ** 2)
        density = smoothed.likelier_density(density)
    mean, variance = scale * smoothed.vector[nodes.at(at_s)], scale**2 * smoothed.variance[nodes.at(at_s)]
    # The curve's own error is common to all stars, so no smoothing lessens it.
    by_terms = curve.design(spreads, np.maximum(square, 0)) / slope[:, None]
    common = axes.T @ by_terms / np.maximum(axes.sum(axis=0), 1)[:, None]
    spread = np.sqrt(variance + np.sum(common @ curve.covariance * common, axis=1))
    size = np.sqrt(np.maximum(mean, 0))
    sigma = np.maximum(np.sqrt(size**2 + spread) - size, size - np.sqrt(np.maximum(size**2 - spread, 0)))
    return np.where(axes.any(axis=0), size, np.nan), np.where(axes.any(axis=0), sigma, np.nan)

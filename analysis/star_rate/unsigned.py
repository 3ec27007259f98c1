"""With no gyro: the size of the rate about each body axis that blurs some direction, and no sign."""

import numpy as np

from analysis.arrays import Floats
from analysis.filtering.robust import robust_weight
from analysis.filtering.splines import Knots, Normal, stiffness_for
from analysis.models.star_camera import BlurCurve
from analysis.star_rate.blur_curve import noise_floor
from analysis.star_rate.inputs import LineSpreads

ITERATIONS = 12
MIN_AXIS_COSINE = 0.999


def streak_sizes(
    spreads: LineSpreads, curve: BlurCurve, knots: Knots, time_s: Floats, at_s: Floats
) -> tuple[Floats, Floats]:
    """The streaks in pixels at `at_s`, (n, 3), with their sigmas; NaN about an axis that no direction lies along.

    It is the squares that are smoothed, since many of them are negative.
    """
    axes = (np.abs(spreads.axis) > MIN_AXIS_COSINE).astype(float)
    square, design = curve.streak_squared(spreads), knots.design(time_s, axes)
    slope, no_constants = curve.slope(spreads, np.maximum(square, 0)), np.zeros((len(square), 0))
    weight, stiffness = axes.any(axis=1) / (np.var(square) + 1e-12), np.full(3, 10 / (np.var(square) + 1e-12))
    for _ in range(ITERATIONS):
        normal = Normal.of(design, no_constants, weight) + knots.penalty(stiffness, 0)
        coefficients, _ = normal.solve(design.T @ (weight * square), np.zeros(0))
        residual = slope * (square - design @ coefficients)
        noise = np.hypot(spreads.sigma, noise_floor(residual[weight > 0], spreads.sigma[weight > 0]))
        weight = axes.any(axis=1) * robust_weight(residual / noise) * (slope / noise) ** 2
        stiffness = stiffness_for(knots, normal, coefficients, stiffness)
    wanted = knots.each_axis(at_s)
    smooth, variance = (wanted @ coefficients).reshape(-1, 3), normal.variance(wanted).reshape(-1, 3)
    # The curve's own error is common to all stars, so no smoothing lessens it.
    by_terms = curve.design(spreads, np.maximum(square, 0)) / slope[:, None]
    common = axes.T @ by_terms / np.maximum(axes.sum(axis=0), 1)[:, None]
    spread = np.sqrt(variance + np.sum(common @ curve.covariance * common, axis=1))
    size = np.sqrt(np.maximum(smooth, 0))
    sigma = np.maximum(np.sqrt(size**2 + spread) - size, size - np.sqrt(np.maximum(size**2 - spread, 0)))
    return np.where(axes.any(axis=0), size, np.nan), np.where(axes.any(axis=0), sigma, np.nan)

"""Resolving the rate's sign, which blur does not show: the best minimum, and the ambiguous solutions beside it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import median_filter
from scipy.signal import find_peaks

from analysis.arrays import Floats, Mask, length
from analysis.models.star_camera import A, C
from analysis.star_rate.joint import RateFit, RateProblem, fit_gyro_only, gauss_newton

MAX_AMBIGUOUS_COST = 16.0
"""A minimum that is worse by less than this, which is four sigmas, cannot be ruled out."""

LEVELS_TRIED = 161
MAX_STARS_SCANNED = 2000
LOBE_SIGMAS = 3.0
NEAR_ZERO_PX = 0.5
"""A fit that bounces where the rate crossed zero is smooth too, so it turns back some way short."""

MAX_LOBES = 24
SHARPEST_STARS, REFOCUS_PX2 = 51, 0.15


@dataclass(frozen=True, eq=False)
class SignResolution:
    """`alternatives` are within MAX_AMBIGUOUS_COST of the best. Each comes with its weight in the error bars."""

    best: RateFit
    alternatives: list[tuple[RateFit, float]]


def blur_axes(axes: Floats) -> Floats:
    """The distinct axes among these, whatever their sign."""
    signs = np.sign(axes[np.arange(len(axes)), np.abs(axes).argmax(axis=1)])
    return np.unique((axes * signs[:, None]).round(9) + 0.0, axis=0)


def resolve_signs(problem: RateProblem) -> SignResolution:
    gyro_only, axes = fit_gyro_only(problem), blur_axes(problem.spreads.axis)
    best, others = _from_levels(gyro_only, axes)
    if (refocused := _refocused(gyro_only)) is not None:
        second, more = _from_levels(refocused, axes)
        best, other = _in_order(best, second)
        others += [other, *more]
    for _ in range(3):
        start, flips = best, []
        for axis, is_flipped in _lobes(best, axes):
            best, other = _in_order(best, gauss_newton(_flipped(best, axis, is_flipped), 8, tune=False))
            flips.append(other)
        if best is start:
            break
        best = gauss_newton(best, 25, tune=True)
    sigma = np.sqrt(best.streak_variance)
    apart = [fit for fit in (*others, *flips) if np.any(np.abs(fit.streak - best.streak) > sigma)]
    costs = [max(fit.cost_above(best), 0.0) for fit in apart]
    alternatives = [
        (fit, float(np.exp(-cost / 4))) for fit, cost in zip(apart, costs, strict=True) if cost < MAX_AMBIGUOUS_COST
    ]
    return SignResolution(best, alternatives)


def _from_levels(gyro_only: RateFit, axes: Floats) -> tuple[RateFit, list[RateFit]]:
    """The best minimum, and those with another level on one axis."""
    levels, prior = np.array([_likely_levels(gyro_only, axis) for axis in axes]), gyro_only.problem.prior_bias

    def settled(along_axes: Floats) -> RateFit:
        bias = prior + np.linalg.lstsq(axes, along_axes - axes @ prior)[0]
        start = replace(gyro_only, bias=bias, rate=gyro_only.rate - bias)
        return gauss_newton(gauss_newton(start, 3, tune=False), 25, tune=True)

    best, others = settled(levels[:, 0]), []
    for number in np.flatnonzero(levels[:, 0] != levels[:, 1]):
        along_axes = axes @ best.bias
        along_axes[number] = levels[number, 1]
        best, other = _in_order(best, settled(along_axes))
        others.append(other)
    return best, others


def _refocused(gyro_only: RateFit) -> RateFit | None:
    """The fit with C set so that the sharpest stars have no streak; None if it is so already."""
    spreads, curve = gyro_only.problem.spreads, gyro_only.curve
    square, terms = curve.streak_squared(spreads), curve.terms.copy()
    least = np.full(2, np.inf)
    for direction, field in set(zip(spreads.direction, spreads.field, strict=True)):
        own = square[(spreads.direction == direction) & (spreads.field == field)]
        least[direction] = min(least[direction], median_filter(own, SHARPEST_STARS, mode="mirror").min())
    least = np.where(np.isfinite(least), least, 0.0)
    terms[curve.place(C)] += least * terms[curve.place(A)]
    return replace(gyro_only, curve=replace(curve, terms=terms)) if np.abs(least).max() > REFOCUS_PX2 else None


def _in_order(best: RateFit, other: RateFit) -> tuple[RateFit, RateFit]:
    return (other, best) if best.cost_above(other) > 0.5 else (best, other)


def _likely_levels(gyro_only: RateFit, axis: Floats) -> tuple[float, float]:
    """The two biases along an axis at which the gyro's rate best explains the stars; or one, twice."""
    spreads = gyro_only.problem.spreads
    along = spreads.axis @ axis
    rows = np.flatnonzero(np.abs(along) > 0.999)
    rows = rows[:: len(rows) // MAX_STARS_SCANNED + 1]
    course, square = (gyro_only.streak * along)[rows], gyro_only.curve.streak_squared(spreads)[rows]
    size, reach = np.sqrt(np.maximum(square, 0)), np.sqrt(max(np.quantile(square, 0.9), 0.0)) + 0.3
    levels = np.linspace(np.quantile(course, 0.1) - reach, np.quantile(course, 0.9) + reach, LEVELS_TRIED)
    misfit = np.mean(np.abs(np.abs(course - levels[:, None]) - size), axis=1)
    minima, _ = find_peaks(-np.r_[np.inf, misfit, np.inf], distance=LEVELS_TRIED // 20)
    best = levels[minima[np.argsort(misfit[minima - 1])] - 1]
    return float(best[0]), float(best[min(1, len(best) - 1)])


def _lobes(fit: RateFit, axes: Floats) -> Iterator[tuple[Floats, Mask]]:
    """The stretches whose sign might be reversed: the whole span, and each between two approaches to zero."""
    problem, ambiguous = fit.problem, []
    gyro_s, _, count = problem.gyro_means
    gyro_rows = np.bincount(problem.nodes.at(gyro_s), count, len(fit.rate)) * problem.gyro_weight.mean()
    for axis in axes:
        course = fit.rate @ axis
        sigma = np.sqrt(np.median(fit.streak_variance[np.abs(problem.spreads.axis @ axis) > 0.999]))
        yield axis, np.ones(len(course), bool)
        dips, _ = find_peaks(-np.abs(course), height=-max(5 * LOBE_SIGMAS * sigma, NEAR_ZERO_PX), prominence=sigma)
        lobe = np.cumsum(problem.nodes.is_start | np.isin(np.arange(len(course)), dips)) - 1
        for number in range(lobe[-1] + 1 if lobe[-1] else 0):
            inside = lobe == number
            # What reversing it would cost in the gyro's residuals.
            against = float(gyro_rows[inside] @ (2 * course[inside]) ** 2)
            if against < 10 * MAX_AMBIGUOUS_COST and np.abs(course[inside]).max() > sigma:
                ambiguous.append((against, axis, inside))
    ambiguous.sort(key=lambda lobe: -float(length(fit.rate[lobe[2]] @ lobe[1])))
    yield from ((axis, inside) for _, axis, inside in ambiguous[:MAX_LOBES])


def _flipped(fit: RateFit, axis: Floats, where: Mask) -> RateFit:
    return replace(fit, rate=fit.rate - 2 * np.outer(where * (fit.rate @ axis), axis))

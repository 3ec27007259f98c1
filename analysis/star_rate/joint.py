"""The rate as a smooth curve through the stars and the gyro together, with the gyro's bias and the blur's curve.

Rates are in pixels an exposure. Blur has no sign, so this finds one of several minima; `sign_ambiguity.py` chooses.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from analysis.arrays import Floats, Indices, Mask
from analysis.filtering.robust import OUTLIER_SIGMAS, huber_loss, robust_weight, solve
from analysis.models.star_camera import BlurCurve
from analysis.star_rate.blur_curve import noise_floor
from analysis.star_rate.inputs import LineSpreads
from analysis.star_rate.smoother import Nodes, Rows, SmoothedVector, smooth

CONVERGED_SIGMAS = 0.05
MIN_BEND_PX = 0.3
"""The rate may always bend this much over the span: another bias and focus could hide that from the stars."""


@dataclass(frozen=True, eq=False, kw_only=True)
class RateProblem:
    """`excess` (n, 3) is the gyro less the scan. `gyro_weight` and the bias's prior are by axis.

    `star_s` has the time of each row of `spreads`, and `wanted_s` includes those. `scale_s` is as in `Nodes`.
    """

    spreads: LineSpreads
    star_s: Floats
    wanted_s: Floats
    scale_s: float
    gyro_s: Floats
    excess: Floats
    gyro_weight: Floats
    prior: BlurCurve
    prior_bias: Floats
    bias_sigma: Floats

    @cached_property
    def gyro_means(self) -> tuple[Floats, Floats, Indices]:
        """The gyro's mean time, mean excess and number of rows in each time scale. So a fast gyro costs no more."""
        _, first, count = np.unique(self.gyro_s // self.scale_s, return_index=True, return_counts=True)
        return np.add.reduceat(self.gyro_s, first) / count, np.add.reduceat(self.excess, first) / count[:, None], count

    @cached_property
    def nodes(self) -> Nodes:
        return Nodes(np.union1d(self.wanted_s, self.gyro_means[0]), self.scale_s)

    @cached_property
    def star_node(self) -> Indices:
        return self.nodes.at(self.star_s)

    def gyro_rows(self, bias: Floats, constants: int) -> Rows:
        """The constants begin with what the gyro's bias has beyond `bias`."""
        time_s, excess, count = self.gyro_means
        axis, weight = np.tile(np.eye(3), (len(count), 1)), np.outer(count, self.gyro_weight).ravel()
        return Rows(self.nodes.at(time_s).repeat(3), axis, axis @ np.eye(3, constants), (excess - bias).ravel(), weight)

    def streak_variance(self, smoothed: SmoothedVector) -> Floats:
        """Given the curve: the uncertainty from C is common to all stars, so they cannot hold the rate against it."""
        axis = self.spreads.axis
        return np.asarray(np.einsum("na,nab,nb->n", axis, smoothed.covariance[self.star_node], axis))


@dataclass(frozen=True, eq=False, kw_only=True)
class RateFit:
    """`rate` (n, 3) is at the nodes, and `density` is its process noise. `smoothed` is the smoother's last pass."""

    problem: RateProblem
    rate: Floats
    bias: Floats
    curve: BlurCurve
    density: Floats
    streak_variance: Floats
    smoothed: SmoothedVector

    @cached_property
    def streak(self) -> Floats:
        return np.asarray(np.einsum("na,na->n", self.problem.spreads.axis, self.rate[self.problem.star_node]))

    @property
    def rate_at_gyro(self) -> Floats:
        return np.column_stack([np.interp(self.problem.gyro_s, self.problem.nodes.time_s, own) for own in self.rate.T])

    @property
    def covariance(self) -> Floats:
        """The covariance of the bias and then the curve's terms."""
        return self.smoothed.constants_covariance

    @property
    def gyro_residual(self) -> Floats:
        """The gyro's residuals in sigmas, (n, 3)."""
        return np.asarray((self.problem.excess - self.rate_at_gyro - self.bias) * np.sqrt(self.problem.gyro_weight))

    @property
    def star_residual(self) -> Floats:
        """The stars' residuals in px2. A streak's expected square includes its variance."""
        spreads = self.problem.spreads
        return spreads.variance - self.curve.design(spreads, self.streak**2 + self.streak_variance) @ self.curve.terms

    @property
    def star_noise(self) -> Floats:
        return np.asarray(np.hypot(self.problem.spreads.sigma, self.curve.floor))

    @property
    def is_outlier(self) -> Mask:
        return np.asarray(np.abs(self.star_residual) > OUTLIER_SIGMAS * self.star_noise)

    def cost_above(self, other: "RateFit") -> float:
        """The difference in -2 log likelihood, under common noise levels so that it is fair."""
        common = np.minimum(self.star_noise, other.star_noise), np.maximum(self.density, other.density)
        return self._cost(*common) - other._cost(*common)

    def _cost(self, noise: Floats, density: Floats) -> float:
        problem, off = self.problem, self.curve.terms - self.problem.prior.terms
        stars = replace(self, streak_variance=0 * self.streak_variance).star_residual / noise
        return float(
            2 * huber_loss(np.clip(stars, -OUTLIER_SIGMAS, OUTLIER_SIGMAS))
            + np.sum(self.gyro_residual**2)
            + np.sum(self.smoothed.roughness / density)
            + off @ solve(problem.prior.covariance, off)
            + np.sum(((self.bias - problem.prior_bias) / problem.bias_sigma) ** 2)
        )


def fit_gyro_only(problem: RateProblem) -> RateFit:
    """The fit to the gyro with its bias at zero. It gives the rate's changes, but not its level."""
    level = problem.excess.mean(axis=0)
    rows = problem.gyro_rows(level, 0)
    density = 0.02 * (1 + problem.nodes.step.sum()) / (len(problem.excess) * problem.gyro_weight)
    for _ in range(12):
        smoothed = smooth(problem.nodes, density, np.eye(0), rows)
        density = smoothed.likelier_density(density)
    return RateFit(
        problem=problem,
        rate=smoothed.vector + level,
        bias=np.zeros(3),
        curve=problem.prior,
        density=density,
        streak_variance=problem.streak_variance(smoothed),
        smoothed=smoothed,
    )


def gauss_newton(fit: RateFit, iterations: int, *, tune: bool) -> RateFit:
    """Refine the fit. With `tune`, the process noise and the stars' noise are estimated too."""
    problem, spreads, prior = fit.problem, fit.problem.spreads, fit.problem.prior
    precision = block_diag(np.diag(problem.bias_sigma**-2), solve(prior.covariance, np.eye(len(prior.terms))))
    gyro = problem.gyro_rows(problem.prior_bias, len(precision))
    min_density = 3 * MIN_BEND_PX**2 / (problem.nodes.step.sum() + 4) ** 3
    for _ in range(iterations):
        streak, slope = fit.streak, 2 * fit.curve.slope(spreads, fit.streak**2)
        # While the streak is uncertain, a star that is far off may be right.
        reach = np.sqrt(fit.star_noise**2 + slope**2 * fit.streak_variance * (streak**2 + fit.streak_variance / 2))
        weight = robust_weight(fit.star_residual / reach) / fit.star_noise**2
        design = fit.curve.design(spreads, streak**2 + fit.streak_variance)
        linearised = spreads.variance - design @ prior.terms + slope * streak**2
        by_terms = np.pad(design, ((0, 0), (3, 0)))
        stars = Rows(problem.star_node, spreads.axis * (slope * streak)[:, None], by_terms, linearised, weight)
        # At zero a star has no slope, and yet it holds the rate near there: its mean square slope counts.
        held = Rows(problem.star_node, spreads.axis, 0 * by_terms, streak, weight * slope**2 * fit.streak_variance)
        is_near_zero = streak**2 < 100 * fit.streak_variance
        smoothed = smooth(problem.nodes, fit.density, precision, gyro, stars, held.where(is_near_zero))
        streak_variance = problem.streak_variance(smoothed)
        fit = replace(
            fit,
            rate=smoothed.vector,
            bias=problem.prior_bias + smoothed.constants[:3],
            curve=replace(fit.curve, terms=prior.terms + smoothed.constants[3:]),
            streak_variance=np.sqrt(streak_variance * fit.streak_variance),
            smoothed=smoothed,
        )
        if tune:
            curve = replace(fit.curve, floor=noise_floor(fit.star_residual, spreads.sigma))
            fit = replace(fit, curve=curve, density=np.maximum(smoothed.likelier_density(fit.density), min_density))
        if np.all(np.abs(fit.streak - streak) < CONVERGED_SIGMAS * np.sqrt(streak_variance)):
            break
    return fit

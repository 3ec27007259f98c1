"""The rate as a smooth curve through the stars and the gyro together, with the gyro's bias and the blur's curve.

Rates are in pixels an exposure. Blur has no sign, so this finds one of several minima; `sign_ambiguity.py` chooses.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array

from analysis.arrays import Floats, Mask
from analysis.filtering.robust import OUTLIER_SIGMAS, huber_loss, robust_weight, solve
from analysis.filtering.splines import Knots, Normal, stiffness_for
from analysis.models.star_camera import BlurCurve
from analysis.star_rate.blur_curve import noise_floor
from analysis.star_rate.inputs import LineSpreads

CONVERGED_SIGMAS = 0.05
MIN_BEND_PX = 0.3
"""The rate may always bend this much over the span: another bias and focus could hide that from the stars."""


@dataclass(frozen=True, eq=False, kw_only=True)
class RateProblem:
    """`stars` and `gyro` are the spline's designs. `excess` is the gyro less the scan, x, y and z in turn."""

    knots: Knots
    spreads: LineSpreads
    stars: csr_array
    gyro: csr_array
    excess: Floats
    gyro_weight: Floats
    prior: BlurCurve
    prior_bias: Floats
    bias_sigma: float


@dataclass(frozen=True, eq=False, kw_only=True)
class RateFit:
    """`streak_variance` is each star's, given the curve. `stiffness` weighs the rate's bending on each axis."""

    problem: RateProblem
    coefficients: Floats
    bias: Floats
    curve: BlurCurve
    stiffness: Floats
    streak_variance: Floats
    normal: Normal

    @property
    def streak(self) -> Floats:
        return np.asarray(self.problem.stars @ self.coefficients)

    @property
    def rate_at_gyro(self) -> Floats:
        return np.asarray(self.problem.gyro @ self.coefficients).reshape(-1, 3)

    @property
    def covariance(self) -> Floats:
        return self.normal.constants_covariance

    @property
    def gyro_residual(self) -> Floats:
        """The gyro's residuals in sigmas, (n, 3)."""
        left = (self.problem.excess - self.problem.gyro @ self.coefficients).reshape(-1, 3) - self.bias
        return np.asarray(left * np.sqrt(self.problem.gyro_weight).reshape(-1, 3))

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
        """The difference in -2 log likelihood, under a common noise and stiffness so that it is fair."""
        common = np.minimum(self.star_noise, other.star_noise), np.minimum(self.stiffness, other.stiffness)
        return self._cost(*common) - other._cost(*common)

    def _cost(self, noise: Floats, stiffness: Floats) -> float:
        problem, off = self.problem, self.curve.terms - self.problem.prior.terms
        stars = np.clip(
            replace(self, streak_variance=0 * self.streak_variance).star_residual / noise,
            -OUTLIER_SIGMAS,
            OUTLIER_SIGMAS,
        )
        return float(
            2 * huber_loss(stars)
            + np.sum(self.gyro_residual**2)
            + self.coefficients @ problem.knots.pull_of_penalty(stiffness, self.coefficients)
            + off @ solve(problem.prior.covariance, off)
            + np.sum(((self.bias - problem.prior_bias) / problem.bias_sigma) ** 2)
        )


def fit_gyro_only(problem: RateProblem) -> RateFit:
    """The fit to the gyro with its bias at zero. It gives the rate's changes, but not its level."""
    measured = Normal.of(problem.gyro, np.zeros((len(problem.excess), 0)), problem.gyro_weight)
    stiffness = np.full(3, 100 * float(measured.band[0].mean()))
    for _ in range(12):
        normal = measured + problem.knots.penalty(stiffness, 0)
        coefficients, _ = normal.solve(problem.gyro.T @ (problem.gyro_weight * problem.excess), np.zeros(0))
        stiffness = stiffness_for(problem.knots, normal, coefficients, stiffness)
    return RateFit(
        problem=problem,
        coefficients=coefficients,
        bias=np.zeros(3),
        curve=problem.prior,
        stiffness=stiffness,
        streak_variance=normal.variance(problem.stars),
        normal=normal,
    )


def gauss_newton(fit: RateFit, iterations: int, *, tune: bool) -> RateFit:
    """Refine the fit. With `tune`, the stiffness and the stars' noise are estimated too."""
    problem, spreads, terms = fit.problem, fit.problem.spreads, len(fit.curve.terms)
    by_bias = np.pad(np.tile(np.eye(3), (len(problem.excess) // 3, 1)), ((0, 0), (0, terms)))
    steady = Normal.of(problem.gyro, by_bias, problem.gyro_weight)
    steady.corner[:3, :3] += np.eye(3) / problem.bias_sigma**2
    steady.corner[3:, 3:] += (precision := solve(problem.prior.covariance, np.eye(terms)))
    stiffest = (problem.knots.size / 3) ** 3 / (3 * MIN_BEND_PX**2)
    for _ in range(iterations):
        streak, residual = fit.streak, fit.star_residual
        slope = 2 * fit.curve.slope(spreads, streak**2)
        # While the streak is uncertain, a star that is far off may be right.
        reach = np.sqrt(fit.star_noise**2 + slope**2 * fit.streak_variance * (streak**2 + fit.streak_variance / 2))
        weight = robust_weight(residual / reach) / fit.star_noise**2
        by_terms = np.pad(fit.curve.design(spreads, streak**2 + fit.streak_variance), ((0, 0), (3, 0)))
        by_curve = csr_array(problem.stars * (slope * streak)[:, None])
        # At zero a star has no slope, and yet it holds the rate near there: its mean square slope counts.
        near_zero = Normal.of(problem.stars, np.zeros((len(streak), 0)), weight * slope**2 * fit.streak_variance)
        normal = steady + Normal.of(by_curve, by_terms, weight) + problem.knots.penalty(fit.stiffness, 3 + terms)
        normal.band[:] += near_zero.band

        gyro = (fit.gyro_residual.ravel()) * np.sqrt(problem.gyro_weight)
        for_curve = by_curve.T @ (weight * residual) + problem.gyro.T @ gyro
        priors = np.r_[
            (problem.prior_bias - fit.bias) / problem.bias_sigma**2, precision @ (problem.prior.terms - fit.curve.terms)
        ]
        step, constants = normal.solve(
            for_curve - problem.knots.pull_of_penalty(fit.stiffness, fit.coefficients),
            by_terms.T @ (weight * residual) + by_bias.T @ gyro + priors,
        )
        # The uncertainty from C is common to all stars, so they cannot hold the rate against it.
        streak_variance = normal.variance(problem.stars, unknown=3)
        curve = replace(fit.curve, terms=fit.curve.terms + constants[3:])
        has_converged = np.all(np.abs(problem.stars @ step) < CONVERGED_SIGMAS * np.sqrt(streak_variance))
        fit = replace(
            fit,
            coefficients=fit.coefficients + step,
            bias=fit.bias + constants[:3],
            curve=curve,
            streak_variance=np.sqrt(streak_variance * fit.streak_variance),
            normal=normal,
        )
        if tune:
            curve = replace(curve, floor=noise_floor(fit.star_residual, spreads.sigma))
            stiffness = stiffness_for(problem.knots, normal, fit.coefficients, fit.stiffness)
            fit = replace(fit, curve=curve, stiffness=np.minimum(stiffness, stiffest))
        if has_converged:
            break
    return fit

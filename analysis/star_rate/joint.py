"""The rate as a smooth curve through the stars and the gyro together, with the gyro's bias and the blur's curve.

Rates are in pixels an exposure. Blur has no sign, so this finds one of several minima; `mirrors.py` chooses.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array

from analysis.arrays import Floats, Mask
from analysis.filtering.robust import OUTLIER_SIGMAS, huber_loss, huber_weight, solve
from analysis.filtering.splines import Knots, Normal, stiffness_for
from analysis.star_rate.blur_curve import Curve, noise_floor
from analysis.star_rate.inputs import Spreads

SETTLED_SIGMAS = 0.05
LEAST_BEND_PX = 0.3
"""Allowed over the whole span. Another level and focus can hide a bend, so stars cannot prove that there is none."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Problem:
    """`stars` and `gyro` are the spline's designs. `excess` is the gyro less the scan, x, y and z in turn."""

    knots: Knots
    spreads: Spreads
    stars: csr_array
    gyro: csr_array
    excess: Floats
    gyro_weight: Floats
    prior: Curve
    prior_bias: Floats
    bias_sigma: float


@dataclass(frozen=True, eq=False, kw_only=True)
class Fit:
    """`doubt` is the variance of each star's streak, given the curve. `stiffness` weighs the bending on each axis."""

    problem: Problem
    coefficients: Floats
    bias: Floats
    curve: Curve
    stiffness: Floats
    doubt: Floats
    normal: Normal

    @property
    def streak(self) -> Floats:
        return np.asarray(self.problem.stars @ self.coefficients)

    @property
    def gyro_residual(self) -> Floats:
        """In sigmas, (n, 3)."""
        left = (self.problem.excess - self.problem.gyro @ self.coefficients).reshape(-1, 3) - self.bias
        return np.asarray(left * np.sqrt(self.problem.gyro_weight).reshape(-1, 3))

    @property
    def star_residual(self) -> Floats:
        """In px2. A streak that is in doubt adds that doubt to its square."""
        spreads = self.problem.spreads
        return spreads.variance - self.curve.design(spreads, self.streak**2 + self.doubt) @ self.curve.terms

    @property
    def star_noise(self) -> Floats:
        return np.asarray(np.hypot(self.problem.spreads.sigma, self.curve.floor))

    @property
    def is_outlier(self) -> Mask:
        return np.asarray(np.abs(self.star_residual) > OUTLIER_SIGMAS * self.star_noise)

    def worse_than(self, other: "Fit") -> float:
        """In -2 log likelihood, under one noise and one stiffness: each fit's own would flatter it."""
        common = np.minimum(self.star_noise, other.star_noise), np.minimum(self.stiffness, other.stiffness)
        return self._cost(*common) - other._cost(*common)

    def _cost(self, noise: Floats, stiffness: Floats) -> float:
        problem, off = self.problem, self.curve.terms - self.problem.prior.terms
        stars = np.clip(replace(self, doubt=0 * self.doubt).star_residual / noise, -OUTLIER_SIGMAS, OUTLIER_SIGMAS)
        return float(
            2 * huber_loss(stars)
            + np.sum(self.gyro_residual**2)
            + self.coefficients @ problem.knots.pull_of_penalty(stiffness, self.coefficients)
            + off @ solve(problem.prior.covariance, off)
            + np.sum(((self.bias - problem.prior_bias) / problem.bias_sigma) ** 2)
        )


def gyro_alone(problem: Problem) -> Fit:
    """With the bias at zero. It gives the rate's course, but not its level."""
    measured = Normal.of(problem.gyro, np.zeros((len(problem.excess), 0)), problem.gyro_weight)
    stiffness = np.full(3, 100 * float(measured.band[0].mean()))
    for _ in range(12):
        normal = measured + problem.knots.penalty(stiffness, 0)
        coefficients, _ = normal.solve(problem.gyro.T @ (problem.gyro_weight * problem.excess), np.zeros(0))
        stiffness = stiffness_for(problem.knots, normal, coefficients, stiffness)
    return Fit(
        problem=problem,
        coefficients=coefficients,
        bias=np.zeros(3),
        curve=problem.prior,
        stiffness=stiffness,
        doubt=normal.variance(problem.stars),
        normal=normal,
    )


def settle(fit: Fit, rounds: int, *, tune: bool) -> Fit:
    """Gauss-Newton. If `tune`, the stiffness and the stars' noise follow the data too."""
    problem, spreads, terms = fit.problem, fit.problem.spreads, len(fit.curve.terms)
    by_bias = np.pad(np.tile(np.eye(3), (len(problem.excess) // 3, 1)), ((0, 0), (0, terms)))
    steady = Normal.of(problem.gyro, by_bias, problem.gyro_weight)
    steady.corner[:3, :3] += np.eye(3) / problem.bias_sigma**2
    steady.corner[3:, 3:] += (precision := solve(problem.prior.covariance, np.eye(terms)))
    stiffest = (problem.knots.size / 3) ** 3 / (3 * LEAST_BEND_PX**2)
    for _ in range(rounds):
        streak, residual = fit.streak, fit.star_residual
        slope = 2 * fit.curve.slope(spreads, streak**2)
        # While the streak is in doubt, a star that is far off may be right.
        reach = np.sqrt(fit.star_noise**2 + slope**2 * fit.doubt * (streak**2 + fit.doubt / 2))
        weight = (np.abs(residual) < OUTLIER_SIGMAS * reach) * huber_weight(residual / reach) / fit.star_noise**2
        by_terms = np.pad(fit.curve.design(spreads, streak**2 + fit.doubt), ((0, 0), (3, 0)))
        by_curve = csr_array(problem.stars * (slope * streak)[:, None])
        # At zero a star has no slope, and yet it holds the rate near there: its mean square slope counts.
        near_zero = Normal.of(problem.stars, np.zeros((len(streak), 0)), weight * slope**2 * fit.doubt)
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
        # What C leaves in doubt is common to all stars, so they cannot hold the rate against it.
        doubt = normal.variance(problem.stars, unknown=3)
        curve = replace(fit.curve, terms=fit.curve.terms + constants[3:])
        is_settled = np.all(np.abs(problem.stars @ step) < SETTLED_SIGMAS * np.sqrt(doubt))
        fit = replace(
            fit,
            coefficients=fit.coefficients + step,
            bias=fit.bias + constants[:3],
            curve=curve,
            doubt=np.sqrt(doubt * fit.doubt),
            normal=normal,
        )
        if tune:
            curve = replace(curve, floor=noise_floor(fit.star_residual, spreads.sigma))
            stiffness = stiffness_for(problem.knots, normal, fit.coefficients, fit.stiffness)
            fit = replace(fit, curve=curve, stiffness=np.minimum(stiffness, stiffest))
        if is_settled:
            break
    return fit

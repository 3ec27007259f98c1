"""Errors that the static fit does not estimate, but carries into its error bars.

They are the sensor's non-linearity, a magnetic storm's uniform field, and the orbit's error along the track.
"""

from dataclasses import dataclass

import numpy as np
from scipy.stats import chi2, norm

from analysis.arrays import Floats, unit
from analysis.filtering.resampling import inflated_covariance, response_to_considered, with_extra_term
from analysis.magcal.model import BIAS, CLOCK, SCALE, Calibration, CalibrationFit, residuals
from analysis.magcal.problem import FIELD_MODEL_ERROR_TIME_S
from analysis.magcal.samples import Reference
from analysis.models.field_error import FIELD_ERROR_NT
from analysis.models.magnetometer import at_small_fields, nonlinear_terms_nT
from analysis.verdict_rules import SIGNIFICANT_SIGMAS

NONLINEARITY, DISTURBANCE = slice(0, 6), slice(6, 9)
WIDE_SIGMAS = 30.0
"""A prior this many times too wide only keeps finite what the rows do not show."""


def small_field_covariance(sensor: Calibration, nonlinearity: Floats, size_nT: float) -> Floats:
    """No one bias and matrix of a non-linear sensor hold at every field, so the bars reach to those of a small one."""
    near_zero = Calibration.of(*at_small_fields(sensor.bias_nT, sensor.matrix, nonlinearity, size_nT))
    shift, place = np.zeros(len(sensor.pack())), sensor.place(BIAS, SCALE)
    shift[place] = near_zero.pack() - sensor.pack()[place]
    return np.outer(shift, shift)


@dataclass(frozen=True, eq=False)
class UnmodelledErrors:
    """`reference` has all the caller's rows. `nonlinearity_sigma` is one sigma of each coefficient."""

    reference: Reference
    nonlinearity_sigma: float

    def covariance(self, solution: CalibrationFit) -> Floats:
        """What they add to the parameters' covariance: the effect of the sizes that their priors and the rows allow."""
        sensor, samples, fit = solution.sensor, solution.samples, solution.fit
        size_nT = samples.typical_field_nT / sensor.median_scale_factor
        jacobian = self._jacobian(solution, size_nT)
        fuller, count = with_extra_term(fit, jacobian, WIDE_SIGMAS), jacobian.shape[2]
        error_nT = self.reference.wander_nT / sensor.median_scale_factor
        seen = inflated_covariance(
            fuller, samples.time_s, correlated_sigma=error_nT, correlation_time_s=FIELD_MODEL_ERROR_TIME_S
        )[-count:, -count:]
        fitted, prior = fuller.parameters[-count:], np.eye(count)

        def is_shown(part: slice) -> bool:
            score = fitted[part] @ np.linalg.solve(seen[part, part], fitted[part])
            return bool(chi2.sf(score, len(fitted[part])) < 2 * norm.sf(SIGNIFICANT_SIGMAS))

        if not (self.reference.is_disturbed or is_shown(DISTURBANCE)):  # most days are quiet
            prior[DISTURBANCE] *= (FIELD_ERROR_NT / max(self.reference.disturbance_nT, FIELD_ERROR_NT)) ** 2
        gain = prior @ np.linalg.inv(prior + seen)
        mean, response = gain @ fitted, response_to_considered(fit, jacobian)
        coefficients = self.nonlinearity_sigma * mean[NONLINEARITY] * is_shown(NONLINEARITY)
        moment = prior - gain @ prior + np.outer(mean, mean)
        return np.asarray(response @ moment @ response.T + small_field_covariance(sensor, coefficients, size_nT))

    def _jacobian(self, solution: CalibrationFit, size_nT: float) -> Floats:
        """The residuals' Jacobian in each error, in units of its prior's sigma."""
        sensor, samples, reference = solution.sensor, solution.samples, self.reference
        left, jacobian = residuals(sensor, samples, 0.0, [BIAS, "field.scale", CLOCK])
        # The terms are taken at the nearest reading that fits. At the noisy one they would be fitted to its noise.
        fitting_nT = samples.reading_nT + np.einsum(
            "nki,nk->ni", np.nan_to_num(jacobian[:, :, :3]), np.nan_to_num(left)
        )
        terms_nT = nonlinear_terms_nT(fitting_nT - sensor.offset_nT(samples.regressors), size_nT)
        by_disturbance = np.zeros((*jacobian.shape[:2], 3))
        if reference.frame_nT is not None:  # only its part along the field changes the magnitude
            along = unit(reference.frame_nT[samples.rows]) / samples.expected_nT[:, :1]
            by_disturbance[:, 0] = jacobian[:, 0, 3:4] * along * reference.disturbance_nT
        by_clock = jacobian[:, :, 4:] * reference.clock_sigma_s * (CLOCK not in sensor.estimated)
        return np.dstack([jacobian[:, :, :3] @ terms_nT * self.nonlinearity_sigma, by_disturbance, by_clock])

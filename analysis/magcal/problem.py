"""One calibration problem: its rows and reference, the fit with a clock offset, and the fit's covariance."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from analysis.arrays import Floats
from analysis.filtering.resampling import (
    allowing_for_drift,
    inflated_covariance,
    response_to_considered,
    response_to_prior,
)
from analysis.filtering.robust import Prior
from analysis.magcal.model import CLOCK, Calibration, CalibrationFit, fit_calibration, residuals
from analysis.magcal.samples import CalibrationSamples

FIELD_MODEL_ERROR_TIME_S = 300.0
"""How long the field model's error lasts: in low orbit, the time to cross a current system or a crustal anomaly."""

MAX_FITTED_ROWS = 100_000
"""More rows add nothing, since errors that last for minutes then dominate."""

MAX_CLOCK_OFFSET_S = 300.0
CLOCK_TOLERANCE_S = 0.05
MAX_CLOCK_ITERATIONS = 8


@dataclass(frozen=True, eq=False)
class CalibrationProblem:
    """`expected_at` gives the reference for all the caller's rows at a clock offset, if it can be shifted in time."""

    samples: CalibrationSamples
    expected_at: Callable[[float], Floats] | None
    noise_nT: float
    field_model_error_nT: float
    reference_sigma_nT: float
    prior_for: Callable[[Calibration], Prior] | None = None

    def at_clock_offset(self, offset_s: float) -> CalibrationSamples:
        """The rows, with the reference and its rate taken at the offset."""
        if self.expected_at is None:
            return self.samples
        before, now, after = (self.expected_at(offset_s + k * CLOCK_TOLERANCE_S)[self.samples.rows] for k in (-1, 0, 1))
        # A row at the very end of a logged reference has no rate, and then says nothing of the clock.
        rate_nT_s = np.nan_to_num(after - before) / (2 * CLOCK_TOLERANCE_S)
        return replace(self.samples, expected_nT=now, expected_rate_nT_s=rate_nT_s, clock_offset_s=offset_s)

    def solve(self, start: Calibration, near: CalibrationSamples | None = None) -> CalibrationFit:
        """Fit with `start`'s terms. A clock offset is followed by taking the reference anew until it settles."""
        if CLOCK not in start.estimated:
            samples, prior = (
                self.samples.complete_rows(tuple(start.terms)),
                self.prior_for(start) if self.prior_for else None,
            )
            return fit_calibration(start, samples, self.noise_nT, prior)
        offset_s = near.clock_offset_s if near else start.clock_offset_s
        for _ in range(MAX_CLOCK_ITERATIONS):
            samples = self.at_clock_offset(offset_s).complete_rows(tuple(start.coefficients_nT))
            solution = fit_calibration(start, samples, self.noise_nT)
            start = solution.sensor
            offset_s = start.clock_offset_s
            # The offset may not carry us off the logged orbit, nor to where the field merely repeats itself.
            if abs(offset_s - samples.clock_offset_s) < CLOCK_TOLERANCE_S or not self._is_in_range(offset_s):
                break
        return solution

    def covariance(self, solution: CalibrationFit) -> Floats:
        """The covariance of `solution.sensor.pack()`, inflated for correlated residuals and errors in the reference."""
        fit, sensor = solution.fit, solution.sensor
        gain = sensor.median_scale_factor
        noise = inflated_covariance(
            fit,
            solution.samples.time_s,
            correlated_sigma=self.field_model_error_nT / gain,
            correlation_time_s=FIELD_MODEL_ERROR_TIME_S,
        )
        noise = allowing_for_drift(noise, fit, drifting=slice(0, 3))
        by_scale = residuals(sensor, solution.samples, self.noise_nT, ["field.scale"])[1]
        root = response_to_considered(fit, by_scale) * self.reference_sigma_nT / solution.samples.typical_field_nT
        if solution.prior:
            root = np.hstack([root, response_to_prior(fit) @ solution.prior.root])
        return np.asarray(noise + root @ root.T)

    def _is_in_range(self, offset_s: float) -> bool:
        if abs(offset_s) > MAX_CLOCK_OFFSET_S:
            return False
        return len(self.at_clock_offset(offset_s).complete_rows(())) > 0.8 * len(self.samples)

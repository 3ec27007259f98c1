"""Timing errors that a calibration would otherwise absorb, and so turn into wrong values."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from analysis.arrays import Floats
from analysis.filtering.resampling import inflated_covariance, with_extra_term
from analysis.filtering.robust import RobustFit
from analysis.magcal.initial_guess import SEARCH_ROWS, best_sphere
from analysis.magcal.model import CLOCK, CalibrationFit, fit_calibration, residuals
from analysis.magcal.problem import FIELD_MODEL_ERROR_TIME_S, CalibrationProblem
from analysis.results import Objection, failed, weak
from analysis.sampling import gap_starts
from analysis.verdict_rules import MAX_SIGMAS, MIN_ORBIT_MISFIT, SIGNIFICANT_SIGMAS

ZONE_HOURS = (*range(-14, 0), *range(1, 15))


def object_to_delay(solution: CalibrationFit, covariance: Floats) -> list[Objection]:
    """An attitude that is late looks like a misalignment about the spin axis, but for where the rate changes."""
    sensor, samples = solution.sensor, solution.samples
    if len(solution.fit.scale) == 1:  # only magnitudes were fitted
        return []
    rate_nT_s = np.zeros(samples.expected_nT.shape)
    rate_nT_s[:, 1:] = np.gradient(samples.expected_nT[:, 1:], samples.time_s, axis=0)
    rate_nT_s[np.r_[gap_starts(samples.time_s), gap_starts(samples.time_s) + 1]] = 0
    # A delay moves the expected vector as a clock offset does, but at the rate at which it rotates in the body.
    by_delay = residuals(sensor, replace(samples, expected_rate_nT_s=rate_nT_s), 0.0, [CLOCK])[1]
    fit = with_extra_term(solution.fit, by_delay)
    sigma_s = _last_sigma(fit, samples.time_s)
    moved = np.abs(fit.parameters[:-1] - solution.fit.parameters) / np.sqrt(np.diag(covariance))
    if not (abs(fit.parameters[-1]) > MAX_SIGMAS * sigma_s and moved.max() > SIGNIFICANT_SIGMAS):
        return []
    reason = (
        f"The direction of the reference is stamped about {abs(fit.parameters[-1]):.2g} s "
        f"{'later' if fit.parameters[-1] > 0 else 'earlier'} than the readings that it fits, which passes for a "
        "misalignment."
    )
    return failed(reason, suspect="delay")


def _last_sigma(fit: RobustFit, time_s: Floats) -> float:
    covariance = inflated_covariance(fit, time_s, correlated_sigma=0.0, correlation_time_s=FIELD_MODEL_ERROR_TIME_S)
    return float(np.sqrt(covariance[-1, -1]))


def object_to_regressor_lag(solution: CalibrationFit, covariance: Floats) -> list[Objection]:
    """A command or current that switches a row before or after the readings do loses a part of its coefficient."""
    sensor, samples, objections = solution.sensor, solution.samples, []
    for name, coefficient_nT in sensor.coefficients_nT.items():
        logged = samples.regressors[name]
        by_regressor = solution.fit.jacobian[:, :, :3] @ coefficient_nT * solution.fit.scale
        for shifted, word in ((np.r_[logged[0], logged[:-1]], "early"), (np.r_[logged[1:], logged[-1]], "late")):
            fit = with_extra_term(solution.fit, by_regressor * (shifted - logged)[:, None])
            moved = np.abs(fit.parameters[:-1] - solution.fit.parameters) / np.sqrt(np.diag(covariance))
            is_harmful = moved[sensor.place(sensor.terms[name])].max() > SIGNIFICANT_SIGMAS
            if is_harmful and fit.parameters[-1] > MAX_SIGMAS * _last_sigma(fit, samples.time_s):
                reason = (
                    f"{name} is logged {word}: the readings follow it better when it is moved by a row, "
                    "so its coefficient comes out too small. Correct its stamps, with offset_s under a "
                    "[[source]] of its own, or exclude the rows at which it switches."
                )
                objections += weak(reason)
                break
    return objections


def object_to_skipped_commands(solution: CalibrationFit, rods: Collection[str]) -> list[Objection]:
    """If only some commands are logged, the readings follow the line between them, and the coupling comes out small."""
    samples = solution.samples
    for name in (name for name in solution.sensor.terms if name in rods):
        logged = samples.regressors[name]
        changes = np.flatnonzero(np.diff(logged, prepend=np.inf))
        line = np.interp(samples.time_s, samples.time_s[changes], logged[changes])
        by_command = solution.fit.jacobian[:, :, :3] @ solution.sensor.coefficients_nT[name] * solution.fit.scale
        fit = with_extra_term(solution.fit, by_command * (line - logged)[:, None], sigma=10.0)
        if fit.parameters[-1] > max(0.25, MAX_SIGMAS * _last_sigma(fit, samples.time_s)):
            return weak(
                f"The readings show that {name} changes between its logged rows, so its coefficient comes out too "
                "small. Log every command, or exclude the rows at which the torquers run by a flag."
            )
    return []


def object_to_time_zone(problem: CalibrationProblem, solution: CalibrationFit) -> list[Objection]:
    """Over a short pass, a bias and a matrix can nearly bridge the field of another place on the orbit."""
    misfit_nT = float(solution.fit.scale[0])
    is_large = misfit_nT * solution.sensor.median_scale_factor > MIN_ORBIT_MISFIT * solution.samples.typical_field_nT
    if problem.expected_at is None or not is_large or misfit_nT < 2 * problem.noise_nT:
        return []
    few, misfits_nT = problem.samples.thinned(SEARCH_ROWS // 3), {}
    for hours in ZONE_HOURS:
        samples = replace(few, expected_nT=problem.expected_at(3600.0 * hours)[few.rows]).complete_rows(())
        if len(samples) > 0.8 * len(few):
            found = fit_calibration(best_sphere(samples), samples, problem.noise_nT)
            misfits_nT[hours] = found.fit.scale[0] if found.fit.used.mean() > 0.9 else np.inf
    hours = min(misfits_nT, key=misfits_nT.__getitem__, default=0)
    if not hours or misfits_nT[hours] > 0.6 * misfit_nT:
        return []
    reason = (
        f"The readings fit the field {abs(hours)} h {'later' if hours > 0 else 'earlier'} than their stamps far "
        f"better: {misfits_nT[hours]:,.0f} nT is left, against {misfit_nT:,.0f} nT. Their time zone is probably wrong."
    )
    return failed(reason, suspect="zone")

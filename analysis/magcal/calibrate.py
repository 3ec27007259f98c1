"""The magnetometer calibration as callers see it: check the arrays, fit, judge, and express in body axes."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from analysis.arrays import Floats, Indices, Mask, as_floats, complete, length, rms
from analysis.filtering.signal import saturated
from analysis.filtering.terms import ranges_of
from analysis.magcal import verdict as rules
from analysis.magcal.batch import BatchSolution, fit_batch
from analysis.magcal.diagnostics import CalibrationDiagnostics
from analysis.magcal.drift import BiasDrift, fit_drift
from analysis.magcal.ekf import EkfRun, run_ekf
from analysis.magcal.held_matrix import EarlierCalibration, fit_bias, object_to_unseen_bias
from analysis.magcal.held_out import held_out_magnitudes
from analysis.magcal.model import MISALIGNMENT, Calibration, CalibrationFit
from analysis.magcal.notes import calibration_notes
from analysis.magcal.observability import assess_observability
from analysis.magcal.problem import MAX_FITTED_ROWS, CalibrationProblem
from analysis.magcal.samples import CalibrationSamples, Reference, ReferenceAt
from analysis.magcal.timing import object_to_delay, object_to_regressor_lag, object_to_time_zone
from analysis.magcal.unmodelled import UnmodelledErrors
from analysis.models.magnetometer import NONLINEARITY_SIGMA
from analysis.results import Objection, Result, Verdict, parameters_with_sigmas, verdict_of
from analysis.rotations import angle_deg, split_polar
from analysis.verdict_rules import MAX_SIGMA_SHARE, MIN_ROWS

DIRECTIONS_OBSERVED = "bias_directions_observed"
"""A weak result has this metric if its only fault is too few directions. Its bias's covariance then still holds."""


@dataclass(frozen=True, eq=False, kw_only=True)
class MagnetometerCalibration(Result):
    """`field_body = matrix (reading - bias - sum(coefficient * regressor))`, and `true time = stamp + clock_offset`.

    The parameters are `bias` (nT, sensor axes), `matrix`, and where kept `coefficient.NAME` and `clock_offset` (s).
    `field_body_nT` is the calibrated field for every row given, with any drift; NaN where a kept regressor is.
    `evidence` feeds the report, and is not part of the stable interface.
    """

    field_body_nT: Floats | None = None
    evidence: CalibrationDiagnostics | None = None

    @property
    def can_start_joint_fit(self) -> bool:
        """It is good, or its only fault is a lag behind the attitude, which that fit estimates."""
        return self.verdict == Verdict.GOOD or bool(self.evidence and list(self.evidence.suspects) == ["delay"])


def calibrate_magnetometer(
    time_s: ArrayLike,
    reading_nT: ArrayLike,
    reference: Reference | ReferenceAt,
    *,
    regressors: Mapping[str, ArrayLike] | None = None,
    excluded: ArrayLike | None = None,
    noise_nT: float = 0.0,
    sensor_to_body: ArrayLike | None = None,
    drift_knot_s: float | None = None,
    nonlinearity_sigma: float = NONLINEARITY_SIGMA,
    earlier: EarlierCalibration | None = None,
) -> MagnetometerCalibration:
    """Find a magnetometer's hard iron (bias) and soft iron (matrix), with error bars and a verdict, from no guess.

    Args:
        time_s: rising times of the n rows, in seconds from any origin.
        reading_nT: (n, 3), in sensor axes. Rows with NaN are passed over.
        reference: the field to match. Given as a function of a clock offset in seconds, that offset is sought too.
        regressors: logged quantities, (n,) each, that may shift the reading. Each is kept only if it passes the
            significance and hold-out tests.
        excluded: (n,), true for rows to leave out, as when torquers ran.
        noise_nT: white noise on one axis. The data's own is used if it is larger.
        sensor_to_body: the nominal mounting, an orthogonal matrix. It becomes part of `matrix`.
        drift_knot_s: lets the bias in `field_body_nT` drift between knots this far apart.
        nonlinearity_sigma: one sigma of each axis's square and cube, as a share of the field. The bars allow for it.
        earlier: holds the matrix at a calibration's from other rows. It is not part of the stable interface.
    """
    time_s = as_floats(time_s, "time_s", (-1,))
    if not np.all(np.diff(time_s) > 0):
        raise ValueError("time_s must rise from each row to the next")
    if drift_knot_s is not None and not drift_knot_s > 0:
        raise ValueError(f"drift_knot_s must be positive, not {drift_knot_s}")
    count = len(time_s)
    mounting = np.eye(3) if sensor_to_body is None else as_floats(sensor_to_body, "sensor_to_body", (3, 3))
    if not np.allclose(mounting @ mounting.T, np.eye(3), atol=1e-6):
        raise ValueError("sensor_to_body must be an orthogonal matrix")

    nominal = reference(0.0) if callable(reference) else reference

    @lru_cache(maxsize=6)
    def expected_at(offset_s: float) -> Floats:
        return _expected_nT(reference(offset_s) if offset_s and callable(reference) else nominal, count, mounting)

    everything = CalibrationSamples(
        rows=np.arange(count),
        time_s=time_s,
        reading_nT=as_floats(reading_nT, "reading_nT", (count, 3)),
        regressors={name: as_floats(values, name, (count,)) for name, values in (regressors or {}).items()},
        expected_nT=expected_at(0.0),
        expected_rate_nT_s=np.zeros((count, 4)),
    )
    allowed = complete(everything.reading_nT)
    if excluded is not None:
        allowed &= as_floats(excluded, "excluded", (count,)) == 0
    usable = everything.take(allowed).complete_rows(())
    at_rail = saturated(usable.reading_nT)
    rails, usable = usable.rows[at_rail], usable.take(~at_rail)
    if reason := _why_insufficient(usable, count, int(allowed.sum())):
        return MagnetometerCalibration(verdict=Verdict.WEAK, reasons=(reason,))

    shifted = expected_at if callable(reference) else None
    problem = CalibrationProblem(
        usable.thinned(MAX_FITTED_ROWS), shifted, noise_nT, nominal.wander_nT, nominal.sigma_nT
    )
    problem = replace(problem, samples=problem.at_clock_offset(0.0))
    found = fit_bias(problem, earlier, mounting) if earlier else fit_batch(problem)
    if earlier:  # the clock may still be as wrong as it was
        nominal = replace(nominal, clock_sigma_s=float(np.hypot(nominal.clock_sigma_s, earlier.clock_offset_s)))
    unmodelled = UnmodelledErrors(nominal, nonlinearity_sigma).covariance(found.solution)
    found = replace(found, covariance=found.covariance + unmodelled)
    drift = None
    if drift_knot_s and found.observability.sufficient and not earlier:
        drift = fit_drift(found.solution, drift_knot_s, found.problem.noise_nT)
    at_offset = replace(everything, expected_nT=expected_at(found.solution.sensor.clock_offset_s))
    return _conclude(found, drift, at_offset, allowed, rails, mounting)


def _expected_nT(reference: Reference, count: int, sensor_to_body: Floats) -> Floats:
    expected_nT = np.full((count, 4), np.nan)
    expected_nT[:, 0] = reference.magnitude_nT
    if reference.body_nT is not None:
        expected_nT[:, 1:] = as_floats(reference.body_nT, "body_nT", (count, 3)) @ sensor_to_body
    expected_nT[~(expected_nT[:, 0] > 0)] = np.nan  # a cage switched off has no direction to fit
    return expected_nT


def _why_insufficient(samples: CalibrationSamples, given: int, allowed: int) -> str | None:
    distinct = len(np.unique(samples.thinned(MAX_FITTED_ROWS).reading_nT, axis=0))
    if len(samples) < MIN_ROWS <= given:
        return (
            f"Of {given:,} rows, {given - allowed:,} are excluded by a flag, empty or damaged, and "
            f"{allowed - len(samples):,} have no reference field or are saturated. A calibration needs "
            f"{MIN_ROWS} others. Check those channels."
        )
    if distinct < MIN_ROWS:
        remedy = f"Log {MIN_ROWS - distinct} more rows while the sensor turns about all three axes."
        remedy = "The sensor is stuck or did not turn." if len(samples) >= MIN_ROWS else remedy
        return f"A calibration needs {MIN_ROWS} different readings, and the data hold {distinct}. {remedy}"
    if dead := [axis for axis, spread in zip("xyz", np.ptp(samples.reading_nT, axis=0), strict=True) if spread == 0]:
        return (
            f"The reading on sensor axis {dead[0]} never changes, so nothing is known along it. Check that the axis "
            "works, and turn the sensor about the other two."
        )
    return None


def _conclude(
    found: BatchSolution,
    drift: BiasDrift | None,
    everything: CalibrationSamples,
    allowed: Mask,
    rails: Indices,
    mounting: Floats,
) -> MagnetometerCalibration:
    solution, sensor, covariance = found.solution, found.solution.sensor, found.covariance
    ekf, ekf_difference_nT = _ekf_cross_check(solution)
    objections = _objections(found, covariance, ekf_difference_nT, mounting)

    def residual_nT(field_nT: Floats) -> Floats:
        return np.where(allowed, length(field_nT) - everything.expected_nT[:, 0], np.nan)

    field_nT = constant_nT = sensor.field_nT(everything)
    if drift:
        field_nT = drift.field_nT(everything)
    outlier = np.zeros(len(everything), bool)
    outlier[solution.samples.rows] = ~solution.fit.used[:, 0]
    outlier[rails] = True
    metrics = {
        "residual_before_nT": rms(residual_nT(everything.reading_nT)),
        "residual_after_nT": rms(residual_nT(field_nT)),
        **({"residual_without_drift_nT": rms(residual_nT(constant_nT))} if drift else {}),
        "residual_without_outliers_nT": rms(residual_nT(field_nT)[~outlier]),
        "white_noise_nT": found.problem.noise_nT,
        "field_sigma_nT": solution.field_sigma_nT(covariance),
        "ekf_difference_nT": ekf_difference_nT,
        "dilution": found.observability.dilution,
        "rows_fitted": len(solution.inliers),
        "rows_outlying": int(outlier.sum()),
    }
    rotation, _ = split_polar(sensor.matrix)
    if sensor.aligned and np.linalg.det(rotation) > 0:
        metrics["misalignment_deg"] = angle_deg(rotation)
    if objections and objections == _object_to_coverage(found, mounting):
        sigmas_nT = np.sqrt(np.abs(np.linalg.eigvalsh(covariance[:3, :3])))
        metrics[DIRECTIONS_OBSERVED] = int(np.sum(sigmas_nT < MAX_SIGMA_SHARE * solution.samples.typical_field_nT))
    return MagnetometerCalibration(
        verdict=verdict_of(objections),
        reasons=tuple(objection.reason for objection in objections),
        notes=tuple(calibration_notes(found, drift is not None, len(rails))),
        **published_fields(sensor, covariance, mounting),
        metrics=metrics,
        headline=("residual_before_nT", "residual_after_nT", *(["residual_without_outliers_nT"] * bool(outlier.any()))),
        regressor_ranges=ranges_of(solution.samples.regressors),
        trial=held_out_magnitudes(solution),
        field_body_nT=field_nT @ mounting.T,
        evidence=CalibrationDiagnostics(
            time_s=everything.time_s,
            reference_nT=everything.expected_nT[:, 0],
            residual_nT=residual_nT(field_nT),
            excluded=~allowed,
            outlier=outlier,
            sensor=sensor,
            solution=solution,
            weakest_direction_body=mounting @ found.observability.weakest_direction,
            decisions=found.decisions,
            ekf=ekf,
            drift=drift,
            suspects={objection.suspect: objection.reason for objection in objections if objection.suspect},
            is_held=found.unseen_bias is not None,
        ),
    )


def _ekf_cross_check(solution: CalibrationFit) -> tuple[EkfRun, float]:
    """The filter's run, and the RMS distance between its field and the batch fit's, rotation apart."""
    sensor, inliers = solution.sensor, solution.inliers
    samples = replace(inliers, reading_nT=inliers.reading_nT - sensor.offset_nT(inliers.regressors) + sensor.bias_nT)
    ekf = run_ekf(samples, float(solution.fit.scale[0]))
    unrotated = Calibration.of(sensor.bias_nT, split_polar(sensor.matrix)[1])
    return ekf, rms(length(ekf.estimate.field_nT(samples) - unrotated.field_nT(samples)))


def _objections(
    found: BatchSolution, covariance: Floats, ekf_difference_nT: float, mounting: Floats
) -> list[Objection]:
    """The objections of the first rule that applies. The later tests mean nothing once an earlier one fails."""
    solution = found.solution
    if zone := object_to_time_zone(found.problem, solution):
        return zone
    if observability := _object_to_coverage(found, mounting):
        return rules.object_to_residual(solution) + observability
    objections = (
        rules.object_to_residual(solution)
        or rules.object_to_scale_factors(solution.sensor)
        or rules.object_to_alignment(solution.sensor)
        or rules.object_to_direction(found.is_misdirected)
        or object_to_delay(solution, covariance)
        or object_to_regressor_lag(solution, covariance)
        or rules.object_to_dropped_regressor(solution)
        or rules.object_to_precision(solution, covariance)
        or rules.object_to_final_outliers(solution)
    )
    # The filter sees only magnitudes, so it cannot check a calibration that only vectors make observable.
    by_magnitude = replace(
        solution,
        sensor=replace(solution.sensor, estimated=tuple(n for n in solution.sensor.estimated if n != MISALIGNMENT)),
    )
    if objections or solution.prior or not assess_observability(by_magnitude, found.problem.noise_nT).sufficient:
        return objections
    return rules.object_to_ekf_difference(solution, covariance, ekf_difference_nT)


def _object_to_coverage(found: BatchSolution, mounting: Floats) -> list[Objection]:
    if found.unseen_bias is None:
        return rules.object_to_observability(found.observability, mounting)
    return object_to_unseen_bias(found.unseen_bias, found.solution.sensor.bias_nT, found.covariance[:3, :3])


def published_fields(sensor: Calibration, covariance: Floats, mounting: Floats) -> dict[str, Any]:
    """The fields of a result that follow from the values and their covariance."""
    units = {"bias": "nT", "matrix": "", "coefficient": "nT per unit", "clock_offset": "s"}
    values = {name: (value, units[name.partition(".")[0]]) for name, value in sensor.published(mounting).items()}
    jacobian = sensor.published_jacobian(mounting)
    covariance = jacobian @ covariance @ jacobian.T
    terms = "".join(f" - coefficient.{name} * {name}" for name in sensor.terms)
    return {
        "formula": f"field_body = matrix (reading - bias{terms}), with the reading in nT and sensor axes",
        "parameters": parameters_with_sigmas(values, covariance),
        "covariance": covariance,
        "regressor_means": sensor.regressor_means,
    }

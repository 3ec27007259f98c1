"""The magnetometer calibration as callers see it: check the arrays, fit, judge, and express in body axes."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache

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
from analysis.magcal.held_out import held_out_magnitudes
from analysis.magcal.model import Calibration, CalibrationFit
from analysis.magcal.notes import calibration_notes
from analysis.magcal.observability import assess_observability
from analysis.magcal.problem import MAX_FITTED_ROWS, CalibrationProblem
from analysis.magcal.samples import CalibrationSamples, Reference, ReferenceAt
from analysis.magcal.timing import object_to_delay, object_to_regressor_lag, object_to_time_zone
from analysis.results import Objection, Parameter, Result, Verdict, parameters_with_sigmas, verdict_of
from analysis.rotations import angle_deg, split_polar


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
    fitted = usable.thinned(MAX_FITTED_ROWS)
    found = fit_batch(CalibrationProblem(fitted, shifted, noise_nT, nominal.wander_nT, nominal.sigma_nT))
    drift = None
    if drift_knot_s and found.observability.sufficient:
        drift = fit_drift(found.solution, drift_knot_s, found.problem.noise_nT)
    at_offset = replace(everything, expected_nT=expected_at(found.solution.sensor.clock_offset_s or 0.0))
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
    if len(samples) < rules.MIN_ROWS <= given:
        return (
            f"Of {given:,} rows, {given - allowed:,} are excluded by a flag, empty or damaged, and "
            f"{allowed - len(samples):,} have no reference field or are saturated. A calibration needs "
            f"{rules.MIN_ROWS} others. Check those channels."
        )
    if distinct < rules.MIN_ROWS:
        return (
            f"A calibration needs {rules.MIN_ROWS} different readings, and the data hold {distinct}. "
            "Log for longer while the sensor turns about all three axes."
        )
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
        "field_sigma_nT": rules.field_sigma_nT(solution, covariance),
        "ekf_difference_nT": ekf_difference_nT,
        "dilution": found.observability.dilution,
        "rows_fitted": len(solution.inliers),
        "rows_outlying": int(outlier.sum()),
    }
    rotation, _ = split_polar(sensor.matrix)
    if sensor.aligned and np.linalg.det(rotation) > 0:
        metrics["misalignment_deg"] = angle_deg(rotation)
    parameters, public_covariance = _in_body_axes(sensor, covariance, mounting)
    terms = "".join(f" - coefficient.{name} * {name}" for name in sensor.coefficients_nT)
    return MagnetometerCalibration(
        verdict=verdict_of(objections),
        reasons=tuple(objection.reason for objection in objections),
        notes=tuple(calibration_notes(found, drift is not None, len(rails))),
        formula=f"field_body = matrix (reading - bias{terms}), with the reading in nT and sensor axes",
        parameters=parameters,
        covariance=public_covariance,
        metrics=metrics,
        headline=("residual_before_nT", "residual_after_nT", *(["residual_without_outliers_nT"] * bool(outlier.any()))),
        regressor_means={name: sensor.regressor_means[name] for name in sensor.coefficients_nT},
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
            weakest_direction_body=mounting @ found.observability.weakest_direction,
            decisions=found.decisions,
            ekf=ekf,
            drift=drift,
            suspects={objection.suspect: objection.reason for objection in objections if objection.suspect},
        ),
    )


def _ekf_cross_check(solution: CalibrationFit) -> tuple[EkfRun, float]:
    """The filter's run, and the RMS distance between its field and the batch fit's, rotation apart."""
    sensor, inliers = solution.sensor, solution.inliers
    samples = replace(inliers, reading_nT=inliers.reading_nT - sensor.offset_nT(inliers) + sensor.bias_nT)
    ekf = run_ekf(samples, float(solution.fit.scale[0]))
    unrotated = Calibration(sensor.bias_nT, split_polar(sensor.matrix)[1])
    return ekf, rms(length(ekf.estimate.field_nT(samples) - unrotated.field_nT(samples)))


def _objections(
    found: BatchSolution, covariance: Floats, ekf_difference_nT: float, mounting: Floats
) -> list[Objection]:
    """The objections of the first rule that applies. The later tests mean nothing once an earlier one fails."""
    solution = found.solution
    if zone := object_to_time_zone(found.problem, solution):
        return zone
    if observability := rules.object_to_observability(found.observability, mounting):
        return rules.object_to_residual(solution) + observability
    objections = (
        rules.object_to_residual(solution)
        or rules.object_to_scale_factors(solution.sensor)
        or rules.object_to_alignment(solution.sensor)
        or rules.object_to_direction(found.is_misdirected)
        or object_to_delay(solution, covariance)
        or object_to_regressor_lag(solution, covariance)
        or rules.object_to_precision(solution, covariance)
        or rules.object_to_final_outliers(solution)
    )
    # The filter sees only magnitudes, so it cannot check a calibration that only vectors make observable.
    by_magnitude = replace(solution, sensor=replace(solution.sensor, aligned=False))
    if objections or not assess_observability(by_magnitude, found.problem.noise_nT).sufficient:
        return objections
    return rules.object_to_ekf_difference(solution, covariance, ekf_difference_nT)


def _in_body_axes(sensor: Calibration, covariance: Floats, mounting: Floats) -> tuple[dict[str, Parameter], Floats]:
    """The published parameters: the bias with every regressor at zero, and nine entries that include the mounting."""
    identity = np.eye(len(covariance))
    to_bias = identity[:3] - sum(
        sensor.regressor_means[name] * identity[sensor.place(name)] for name in sensor.coefficients_nT
    )
    to_matrix = np.kron(mounting, np.eye(3)) @ sensor.matrix_basis @ identity[sensor.matrix_entries]
    values = {"bias": (to_bias @ sensor.pack(), "nT"), "matrix": (mounting @ sensor.matrix, "")}
    values |= {f"coefficient.{name}": (value, "nT per unit") for name, value in sensor.coefficients_nT.items()}
    if sensor.clock_offset_s is not None:
        values["clock_offset"] = (np.array(sensor.clock_offset_s), "s")
    mapping = np.vstack([to_bias, to_matrix, identity[sensor.matrix_entries.stop :]])
    published = mapping @ covariance @ mapping.T
    return parameters_with_sigmas(values, published), published

"""The calibration's share of the joint fit, which takes the place of the first calibration wherever it is sound."""

from collections.abc import Mapping
from copy import copy
from dataclasses import replace

import numpy as np

from analysis.arrays import Floats, length, rms
from analysis.estimation.joint import Joint
from analysis.estimation.solution import Solution
from analysis.estimation.terms import as_regression, judged_terms, kept
from analysis.estimation.verdict import assess
from analysis.filtering.resampling import steps_when_left_out
from analysis.held_out import HeldOutRows, block_numbers
from analysis.magcal.calibrate import MagnetometerCalibration, published_fields
from analysis.magcal.held_out import held_out_magnitudes
from analysis.magcal.model import BIAS, CLOCK, MISALIGNMENT, SCALE, Calibration, CalibrationFit, residuals
from analysis.magcal.notes import NOT_ALIGNED
from analysis.magcal.term_selection import PRECISE_CLOCK_SIGMA_S
from analysis.magcal.unmodelled import small_field_covariance
from analysis.models.magnetometer import Magnetometer
from analysis.models.parameters import prior_means
from analysis.models.triad import calibrated
from analysis.results import Verdict, parameters_with_sigmas
from analysis.rotations import angle_deg, split_polar

FROM_JOINT_FIT = (
    "These values are from the joint fit of the motion and all sensors, which the first calibration started."
)


def calibration_of(
    joint: Joint,
    first: MagnetometerCalibration,
    reading_nT: Floats,
    regressors: Mapping[str, Floats],
    *,
    mounting: Floats,
    clock_offset_s: float,
) -> MagnetometerCalibration:
    """`first` was fitted to these rows with no model of the motion. It is given back if the attitude is not good.

    `clock_offset_s` is that at which the joint fit's reference field was taken.
    """
    solution, objections, _ = assess(joint)
    found, evidence = solution.problem.sensor("magnetometer") if solution else None, first.evidence
    if objections or not (solution and found and evidence) or not isinstance(model := copy(found.model), Magnetometer):
        return first
    model.mounting = mounting.T @ model.mounting  # a calibration is in the sensor's nominal axes
    decisions = judged_terms(solution, model.offset)
    is_aligned = evidence.sensor.aligned or solution.magnetometer_misalignment[0] is not None
    has_clock = "clock_offset" in first.parameters or 0 < solution.largest_sigma(CLOCK) < PRECISE_CLOCK_SIGMA_S
    terms = [model.offset.coefficients[column] for column in kept(decisions)]
    names = (BIAS, SCALE, *[MISALIGNMENT] * is_aligned, *terms, *[CLOCK] * has_clock)
    values, covariance = solution.published(lambda values: {name: values[name] for name in names})
    # The joint fit's misalignment is about the body's axes.
    to_nominal = np.eye(len(covariance))
    if is_aligned:
        to_nominal[9:12, 9:12] = np.linalg.det(mounting) * mounting.T
    sensor = Calibration(model, prior_means(*model.parameters) | values, names)
    sensor = sensor.unpack(to_nominal @ sensor.pack() + clock_offset_s * sensor.place(CLOCK))
    covariance = to_nominal @ covariance @ to_nominal.T
    beside = {f"first_calibration_{name}": first.parameters[name] for name in ("bias", "matrix")}
    if solution.is_significant(name := "magnetometer.nonlinearity"):
        fitted, spread = solution.published(lambda values: {name: values[name].reshape(2, 3)})
        beside |= parameters_with_sigmas({"nonlinearity": (fitted[name], "")}, spread)
        covariance = covariance + small_field_covariance(sensor, fitted[name].ravel(), model.size_nT)
    field_sigma_nT = sensor.field_sigma_nT(covariance, evidence.solution.samples.typical_field_nT)
    if evidence.is_held and field_sigma_nT > first.metrics["field_sigma_nT"]:
        return first  # the earlier matrix is better known than these rows alone can make it

    matrix = mounting @ sensor.matrix
    field_nT = constant_nT = calibrated(reading_nT, matrix, sensor.offset_nT(regressors))
    if evidence.drift and first.field_body_nT is not None:
        field_nT = first.field_body_nT @ split_polar(first.parameters["matrix"].value)[0] @ split_polar(matrix)[0].T
    residual_nT, constant_residual_nT = (
        np.where(evidence.excluded, np.nan, length(each) - evidence.reference_nT) for each in (field_nT, constant_nT)
    )
    metrics = {
        **first.metrics,
        "residual_after_nT": rms(residual_nT),
        "residual_without_outliers_nT": rms(residual_nT[~evidence.outlier]),
        "field_sigma_nT": field_sigma_nT,
    }
    metrics |= {"residual_without_drift_nT": rms(constant_residual_nT)} if evidence.drift else {}
    metrics |= {"misalignment_deg": angle_deg(split_polar(sensor.matrix)[0])} if is_aligned else {}
    superseded = {
        str(decision)
        for decision in evidence.decisions
        if decision.regressor in model.offset.means or (decision.regressor is None and has_clock)
    } | set([NOT_ALIGNED] * is_aligned)
    return replace(
        first,
        verdict=Verdict.GOOD,
        reasons=(),
        notes=(FROM_JOINT_FIT, *(note for note in first.notes if note not in superseded), *map(str, decisions)),
        **published_fields(sensor, covariance, mounting),
        beside=beside,
        metrics=metrics,
        trial=_held_out(solution, replace(evidence.solution, sensor=sensor), to_nominal),
        field_body_nT=field_nT,
        evidence=replace(evidence, residual_nT=residual_nT, sensor=sensor, suspects={}, is_held=False),
    )


def _held_out(solution: Solution, first: CalibrationFit, to_nominal: Floats) -> HeldOutRows:
    """`first` has the first calibration's rows and the joint fit's values. Each tenth is left out of the joint fit."""
    sensor, samples, regression = first.sensor, first.samples, as_regression(solution)

    def packed(z: Floats) -> Floats:
        return to_nominal @ replace(sensor, values=solution.problem.values_of(z)).pack()

    steps = steps_when_left_out(regression, block_numbers(len(regression.residual))).values()
    changes = np.array([packed(regression.parameters + step) - packed(regression.parameters) for step in steps])
    jacobian = np.nan_to_num(residuals(sensor, samples, 0.0, sensor.estimated)[1][:, 0])
    shift_nT = np.sum(jacobian * changes[block_numbers(len(samples))], axis=1) * sensor.median_scale_factor
    later_s = sensor.clock_offset_s - samples.clock_offset_s
    return held_out_magnitudes(first, shift_nT - samples.expected_rate_nT_s[:, 0] * later_s)

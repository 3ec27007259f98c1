"""The calibration's share of the joint fit, which takes the place of the first calibration wherever it is sound."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from analysis.arrays import Floats, length, rms, symmetric
from analysis.estimation.joint import Joint
from analysis.estimation.terms import judged_terms, kept
from analysis.estimation.verdict import assess
from analysis.magcal.calibrate import MagnetometerCalibration
from analysis.magcal.notes import NOT_ALIGNED
from analysis.magcal.term_selection import PRECISE_CLOCK_SIGMA_S
from analysis.models.magnetometer import Magnetometer
from analysis.models.parameters import Values
from analysis.models.regressors import with_terms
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
    sensor, evidence = solution.problem.sensor("magnetometer") if solution else None, first.evidence
    if objections or not (solution and sensor and evidence) or not isinstance(model := sensor.model, Magnetometer):
        return first
    decisions = judged_terms(solution, model.offset)
    terms, is_aligned = kept(decisions), evidence.sensor.aligned or solution.magnetometer_misalignment[0] is not None
    has_clock = (
        "clock_offset" in first.parameters or 0 < solution.largest_sigma("field.clock_offset") < PRECISE_CLOCK_SIGMA_S
    )

    def values_of(values: Values) -> dict[str, Floats]:
        bias, coefficients = model.offset.published(values, terms)
        matrix = model.matrix(values) if is_aligned else model.mounting @ symmetric(values["magnetometer.scale"])
        found = {"bias": bias, "matrix": matrix, **{f"coefficient.{n}": value for n, value in coefficients.items()}}
        return found | (
            {"clock_offset": (clock_offset_s + values["field.clock_offset"]).reshape(())} if has_clock else {}
        )

    values, covariance = solution.published(values_of)
    units = {"bias": "nT", "matrix": "", "coefficient": "nT per unit", "clock_offset": "s"}
    coefficients = {name: values[f"coefficient.{name}"] for name in terms}
    field_nT = constant_nT = calibrated(
        reading_nT, values["matrix"], with_terms(values["bias"], coefficients, regressors)
    )
    if evidence.drift and first.field_body_nT is not None:
        field_nT = (
            first.field_body_nT
            @ (split_polar(values["matrix"])[0] @ split_polar(first.parameters["matrix"].value)[0].T).T
        )
    residual_nT, constant_residual_nT = (
        np.where(evidence.excluded, np.nan, length(each) - evidence.reference_nT) for each in (field_nT, constant_nT)
    )
    metrics = {
        **first.metrics,
        "residual_after_nT": rms(residual_nT),
        "residual_without_outliers_nT": rms(residual_nT[~evidence.outlier]),
    }
    metrics |= {"residual_without_drift_nT": rms(constant_residual_nT)} if evidence.drift else {}
    metrics |= {"misalignment_deg": angle_deg(mounting.T @ split_polar(values["matrix"])[0])} if is_aligned else {}
    means = {name: model.offset.means[name] for name in terms}
    superseded = {
        str(decision)
        for decision in evidence.decisions
        if decision.regressor in model.offset.means or (decision.regressor is None and has_clock)
    }
    notes = [note for note in first.notes if note not in superseded and not (is_aligned and note == NOT_ALIGNED)]
    sensor_values = replace(
        evidence.sensor,
        bias_nT=values["bias"] + sum(means[name] * value for name, value in coefficients.items()),
        matrix=mounting.T @ values["matrix"],
        aligned=is_aligned,
        coefficients_nT=coefficients,
        regressor_means=means,
    )
    formula = "".join(f" - coefficient.{name} * {name}" for name in terms)
    return replace(
        first,
        verdict=Verdict.GOOD,
        reasons=(),
        notes=(FROM_JOINT_FIT, *notes, *map(str, decisions)),
        formula=f"field_body = matrix (reading - bias{formula}), with the reading in nT and sensor axes",
        parameters=parameters_with_sigmas({n: (v, units[n.partition(".")[0]]) for n, v in values.items()}, covariance),
        covariance=covariance,
        beside={f"first_calibration_{name}": first.parameters[name] for name in ("bias", "matrix")},
        metrics=metrics,
        regressor_means=means,
        field_body_nT=field_nT,
        evidence=replace(evidence, residual_nT=residual_nT, sensor=sensor_values, suspects={}),
    )

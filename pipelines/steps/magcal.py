"""The magnetometer calibration step."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from analysis import MagnetometerCalibration, Verdict, calibrate_magnetometer
from analysis.arrays import Floats, length, rms
from analysis.magcal.evidence import Evidence
from analysis.magcal.verdict import is_another_mounting
from analysis.rotations import split_polar
from ingest.times.stamps import Nanoseconds
from pipelines import units
from pipelines.channels import excluded_rows
from pipelines.findings import Finding
from pipelines.mission.sensors import Magnetometer
from pipelines.outcome import Outcome, Series, skipped, xyz_columns
from pipelines.plots.magcal import CalibrationPlots
from pipelines.plots.style import TimeAxis
from pipelines.reference import has_reference, reference_for
from pipelines.steps.frame import Context, Step, with_regressors
from pipelines.telemetry import Absent, Channel

TITLE = "Magnetometer calibration"
SUSPECT_KEYS = {
    "unit": "magnetometer.unit",
    "mounting": "magnetometer.mounting",
    "attitude": "attitude_sensor",
    "delay": "attitude_sensor.delay_s",
    "zone": "source.time",
}
CLEARLY_BETTER = 3.0
SHORTEST_ORBIT_S = 5300


def run_magcal(context: Context) -> dict[str, Outcome]:
    if not context.mission.magnetometer:
        return {"magcal": skipped(TITLE, "The mission file has no [magnetometer].")}
    outcomes = {}
    for sensor in context.mission.magnetometer:
        name, title = analysis_name(sensor), f"{TITLE}: {sensor.name}" if sensor.name else TITLE
        if sensor.calibrated:
            outcomes[name] = skipped(title, "The mission file says that the magnetometer is calibrated.")
        elif not has_reference(context):
            outcomes[name] = skipped(
                title, "There is no field to compare with: add [orbit] or [field] to the mission file."
            )
        else:
            try:
                outcomes[name] = _calibrate(context, sensor, title)
            except Absent as error:
                outcomes[name] = skipped(title, error)
    return outcomes


STEP = Step("magcal", run_magcal, sections=("magnetometer", "attitude_sensor", "orbit", "field"))


def analysis_name(sensor: Magnetometer) -> str:
    return f"magcal-{sensor.name}" if sensor.name else "magcal"


def calibration_series(result: MagnetometerCalibration, time_ns: Nanoseconds) -> Series | None:
    if (evidence := result.evidence) is None or result.field_body_nT is None:
        return None
    field = xyz_columns("field_{}_nT", np.where(evidence.excluded[:, None], np.nan, result.field_body_nT))
    return Series(time_ns, {**field, "reference_nT": evidence.reference_nT, "outlier": evidence.outlier})


def _calibrate(context: Context, sensor: Magnetometer, title: str) -> Outcome:
    telemetry = context.telemetry
    logged = telemetry.in_span(telemetry.channel("magnetometer.columns", sensor.columns, sensor.unit, "nT"))
    excluded = excluded_rows(telemetry, "magnetometer", sensor, logged)
    regressors = context.regressors("magnetometer.regressors", sensor.regressors, logged)
    reference = reference_for(context, logged)

    # What flies now is the starting point. Its rotation includes the mounting, and magnitudes cannot better it.
    flying_matrix, flying_bias_nT, reading_nT = sensor.sensor_to_body, np.zeros(3), logged.values
    if sensor.onboard:
        flying_matrix, flying_bias_nT = np.array(sensor.onboard.matrix), np.array(sensor.onboard.bias_nT)
        if sensor.onboard.applied:
            reading_nT = logged.values @ np.linalg.inv(flying_matrix).T + flying_bias_nT

    context.progress(f"Calibrating the magnetometer on {len(reading_nT):,} rows (the first run also compiles)")
    result = calibrate_magnetometer(
        logged.time_s,
        reading_nT,
        reference,
        regressors={column: found.values for column, found in regressors.items()},
        excluded=excluded,
        noise_nT=rms(np.array(sensor.noise_nT)) if sensor.noise_nT else 0.0,
        sensor_to_body=split_polar(flying_matrix)[0],
        drift_knot_s=sensor.drift_knot_s,
    )
    evidence, field_body_nT = result.evidence, result.field_body_nT
    if evidence is None or field_body_nT is None:
        return Outcome(title=title, result=result)

    def left_nT(field_nT: Floats) -> float:
        return rms((length(field_nT) - evidence.reference_nT)[~excluded])

    metrics = {**result.metrics, "residual_before_nT": left_nT(logged.values)}
    if sensor.onboard:
        metrics["residual_on_board_nT"] = left_nT(sensor.onboard.apply(reading_nT))
    on_orbit = context.surroundings.track_time is not None
    result = replace(
        result,
        metrics=metrics,
        headline=(*result.headline, *(["residual_on_board_nT"] if sensor.onboard else [])),
        notes=(*result.notes, *_short_span_note(result, logged, on_orbit)),
    )
    plots = CalibrationPlots(
        result=result,
        evidence=evidence,
        axis=TimeAxis.of(telemetry.span_ns, telemetry.dated),
        logged_nT=logged.values,
        field_body_nT=field_body_nT,
        regressors=regressors,
        sunlit=context.surroundings.sunlit(logged.time) if on_orbit else None,
    )
    outcome = Outcome(
        title=title,
        result=result,
        findings=_errors(evidence, sensor, context),
        series=calibration_series(result, logged.time_ns),
        plots=plots.all(),
        before={"bias": flying_bias_nT, "matrix": flying_matrix},
        before_is="on board" if sensor.onboard else "uncalibrated",
    )
    return with_regressors(_with_onboard_checked(outcome, sensor, logged.values, left_nT), regressors)


def _with_onboard_checked(
    outcome: Outcome, sensor: Magnetometer, logged_nT: Floats, left_nT: Callable[[Floats], float]
) -> Outcome:
    """Wrong on-board declarations still fit perfectly, and put the whole error into the values."""
    if sensor.onboard is None:
        return outcome
    as_logged_nT, corrected_nT = left_nT(logged_nT), left_nT(sensor.onboard.apply(logged_nT))
    declared_nT, other_nT = (as_logged_nT, corrected_nT) if sensor.onboard.applied else (corrected_nT, as_logged_nT)
    if declared_nT > CLEARLY_BETTER * other_nT:
        reason = (
            f"The readings are {as_logged_nT:,.0f} nT from the reference as logged, and {corrected_nT:,.0f} nT once "
            f"put through the on-board values, so applied = {str(not sensor.onboard.applied).lower()} would fit. If "
            "the "
            "line is right and the values on board are that bad, give raw readings and leave onboard out."
        )
        outcome = outcome.objected(Verdict.FAILED, reason, "magnetometer.onboard.applied")
    if sensor.mounting and is_another_mounting(sensor.sensor_to_body.T @ np.array(sensor.onboard.matrix)):
        reason = (
            "The on-board matrix does not include the mounting. If the flight software turns the field into body axes "
            "in a step of its own, give the product of the two as the on-board matrix."
        )
        outcome = outcome.objected(Verdict.FAILED, reason, "magnetometer.onboard.matrix")
    return outcome


def _short_span_note(result: MagnetometerCalibration, logged: Channel, on_orbit: bool) -> list[str]:
    span_s = float(np.ptp(logged.time_s))
    if not on_orbit or result.verdict != Verdict.GOOD or span_s >= SHORTEST_ORBIT_S:
        return []
    return [
        f"The data span {span_s / 60:.0f} minutes, less than an orbit. A bias that follows sunlight or temperature "
        "may differ elsewhere in the orbit by more than the error bars."
    ]


def _errors(evidence: Evidence, sensor: Magnetometer, context: Context) -> list[Finding]:
    findings = []
    for suspect, message in evidence.suspects.items():
        key = SUSPECT_KEYS[suspect]
        if suspect == "unit":
            size_nT = units.factor(sensor.unit, "nT") * evidence.sensor.typical_gain
            near = [
                name for name in ("nT", "mG", "uT", "G", "mT", "T") if 0.6 < size_nT / units.factor(name, "nT") < 1.6
            ]
            fitting = near[0] if near else f"{size_nT:.3g} nT"
            message += f' The mission file has "{sensor.unit}"; unit = "{fitting}" would fit.'
        elif suspect in ("attitude", "delay") and context.mission.field.frame == "body":
            key = "field"
        elif suspect == "delay":
            message += " Add that to delay_s under [attitude_sensor]: positive if later."
        elif suspect == "zone":
            message += " Set zone or offset_s under [[source]]."
        findings.append(Finding("error", key, message))
    return findings

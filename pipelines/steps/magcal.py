"""The magnetometer calibration step."""

from dataclasses import replace

import numpy as np

from analysis import MagnetometerCalibration, Verdict, calibrate_magnetometer
from analysis.arrays import Floats, length, rms
from analysis.magcal.evidence import Evidence
from analysis.rotations import split_polar
from pipelines import units
from pipelines.channels import excluded_rows, regressor
from pipelines.findings import Finding
from pipelines.mission.sensors import Magnetometer
from pipelines.outcome import Outcome, Series, skipped
from pipelines.plots.magcal import CalibrationPlots
from pipelines.plots.style import TimeAxis
from pipelines.reference import has_reference, reference_for
from pipelines.steps.frame import Context, Step
from pipelines.telemetry import Absent, Channel

TITLE = "Magnetometer calibration"
SUSPECT_KEYS = {"unit": "magnetometer.unit", "mounting": "magnetometer.mounting", "attitude": "attitude_sensor"}
SUNLIT = "sunlit"
"""A regressor that needs no column: the share of the Sun in view."""

SHORTEST_ORBIT_S = 5300


def run_magcal(context: Context) -> dict[str, Outcome]:
    if not context.mission.magnetometer:
        return {"magcal": skipped(TITLE, "The mission file has no [magnetometer].")}
    outcomes = {}
    for sensor in context.mission.magnetometer:
        name, title = (f"magcal-{sensor.name}", f"{TITLE}: {sensor.name}") if sensor.name else ("magcal", TITLE)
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
                outcomes[name] = skipped(title, f"{error.cause[0].upper()}{error.cause[1:]}", error)
    return outcomes


STEP = Step("magcal", run_magcal, sections=("magnetometer", "attitude_sensor", "orbit", "field"))


def _calibrate(context: Context, sensor: Magnetometer, title: str) -> Outcome:
    telemetry = context.telemetry
    logged = telemetry.in_span(telemetry.channel("magnetometer.columns", sensor.columns, sensor.unit, "nT"))
    excluded = excluded_rows(telemetry, "magnetometer", sensor, logged)
    regressors = {column: _regressor(context, column, logged) for column in sensor.regressors}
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
        regressors={column: values for column, (values, _) in regressors.items()},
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
        metrics["residual_on_board_nT"] = left_nT((reading_nT - flying_bias_nT) @ flying_matrix.T)
    on_orbit = context.surroundings.track_time is not None
    result = replace(
        _with_regressor_units(result, {column: unit for column, (_, unit) in regressors.items()}),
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
        excluded=excluded,
        regressors=regressors,
        sunlit=context.surroundings.sunlit(logged.time) if on_orbit else None,
    )
    return Outcome(
        title=title,
        result=result,
        findings=_errors(evidence, sensor, context),
        series=Series(
            logged.time_ns,
            {f"field_{axis}_nT": np.where(excluded, np.nan, field_body_nT[:, k]) for k, axis in enumerate("xyz")}
            | {"reference_nT": evidence.reference_nT, "outlier": evidence.outlier},
        ),
        plots=plots.all(),
        before={"bias": flying_bias_nT, "matrix": flying_matrix},
        before_is="on board" if sensor.onboard else "uncalibrated",
    )


def _regressor(context: Context, column: str, main: Channel) -> tuple[Floats, str]:
    if column == SUNLIT and not context.telemetry.has(SUNLIT):
        return context.surroundings.sunlit(main.time), ""
    return regressor(context.telemetry, "magnetometer.regressors", column, main)


def _with_regressor_units(result: MagnetometerCalibration, stated: dict[str, str]) -> MagnetometerCalibration:
    parameters = dict(result.parameters)
    for column, unit in stated.items():
        if unit and (name := f"coefficient.{column}") in parameters:
            parameters[name] = replace(parameters[name], unit=f"nT per {unit}")
    return replace(result, parameters=parameters)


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
        elif suspect == "attitude" and context.mission.field.frame == "body":
            key = "field.frame"
        findings.append(Finding("error", key, message))
    return findings

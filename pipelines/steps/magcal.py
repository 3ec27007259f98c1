"""The magnetometer calibration step."""

from dataclasses import replace
from functools import partial

import numpy as np

from analysis import MagnetometerCalibration, Verdict, calibrate_magnetometer
from analysis.arrays import Floats, length, rms
from analysis.estimation.joint import Joint
from analysis.magcal.diagnostics import CalibrationDiagnostics
from analysis.magcal.joint import calibration_of
from analysis.magcal.timing import object_to_skipped_commands
from analysis.magcal.verdict import is_another_mounting
from analysis.rotations import split_polar
from analysis.verdict_rules import DECISIVE_RATIO
from ingest.times.stamps import Nanoseconds
from pipelines.core import units
from pipelines.core.findings import Finding
from pipelines.core.outcome import Outcome, Series, skipped
from pipelines.mission.schema import Mission
from pipelines.mission.sensors import Magnetometer
from pipelines.reporting.plot_style import TimeAxis
from pipelines.steps.columns import columns_of
from pipelines.steps.context import ORBIT_AND_TIME, Context, Step, with_regressors
from pipelines.steps.joint import JointRun, joint_run
from pipelines.steps.magcal_clock import allowing_for_tle
from pipelines.steps.magcal_passes import with_misfitting_passes
from pipelines.steps.magcal_reference import reference_for
from pipelines.steps.plots.magcal import CalibrationPlots
from pipelines.telemetry.channel import Channel, MissingChannel
from pipelines.telemetry.regressors import Regressor
from pipelines.uplink.onboard import OnBoard
from pipelines.uplink.other_passes import MIN_ORBIT_S
from pipelines.uplink.parameters import CorrectionModel, Quantity, UplinkableParameters, as_values, coefficients

TITLE = "Magnetometer calibration"
SUSPECT_KEYS = {
    "unit": "magnetometer.unit",
    "mounting": "magnetometer.mounting",
    "attitude": "attitude_sensor",
    "delay": "attitude_sensor.delay_s",
    "zone": "source.time",
}
CORRECTION_MODEL = CorrectionModel(
    "field_body", "bias", "reading", "matrix", "misalignment_deg", ", with the reading in sensor axes"
)
ROOM_DIRECTION = (
    "A room's steel bends the field by degrees from the model's direction. Only the joint fit estimates that, and it "
    "gave no good result for this sensor, so the calibration rests on the field's magnitude alone."
)


def run_magcal(context: Context) -> dict[str, Outcome]:
    if not context.mission.magnetometer:
        return {"magcal": skipped(TITLE, "The mission file has no [magnetometer].")}
    outcomes, firsts = {}, {}
    for sensor in context.mission.magnetometer:
        name, title = sensor.analysis_name, f"{TITLE}: {sensor.name}" if sensor.name else TITLE
        if sensor.calibrated:
            outcomes[name] = skipped(title, "The mission file says that the magnetometer is calibrated.")
        elif not context.mission.has_reference_field:
            outcomes[name] = skipped(
                title, "There is no field to compare with: add [orbit] or [field] to the mission file."
            )
        elif stopped := context.stopped(title, "magnetometer", *ORBIT_AND_TIME):
            outcomes[name] = stopped
        else:
            try:
                firsts[name] = _first_calibration(context, sensor)
                outcomes[name] = _outcome(context, sensor, title, firsts[name])
            except MissingChannel as error:
                outcomes[name] = skipped(title, error)
    starts = {name: first for name, first in firsts.items() if first.can_start_joint_fit}
    # A lag behind the attitude is no error yet, since the joint fit estimates it.
    without_lags = {
        name: replace(outcomes[name], findings=[f for f in outcomes[name].findings if f.message not in first.reasons])
        for name, first in starts.items()
    }
    run = replace(context, earlier=outcomes | without_lags).shared(joint_run) if starts else None
    for sensor in (sensor for sensor in context.mission.magnetometer if sensor.analysis_name in starts):
        final = first = starts[name := sensor.analysis_name]
        if run and run.joint and run.magnetometer is sensor:
            final = _from_joint_fit(context, run, run.joint, sensor, first)
        if final is first and context.mission.field.site and _rests_on_direction(first):
            final = _first_calibration(context, sensor, has_direction=False)
            final = replace(final, notes=(ROOM_DIRECTION, *final.notes))
        if final is not first:
            outcomes[name] = _outcome(context, sensor, outcomes[name].title, final)
    return outcomes


def _rests_on_direction(result: MagnetometerCalibration) -> bool:
    return bool(result.verdict == Verdict.GOOD and result.evidence and len(result.evidence.solution.fit.scale) > 1)


def magcal_parameters(mission: Mission) -> dict[str, UplinkableParameters]:
    uplinkables = {}
    for sensor in mission.magnetometer:
        quantities = {
            "bias": Quantity("nT", np.zeros(3)),
            "matrix": Quantity("", sensor.sensor_to_body),
            **coefficients((*sensor.regressors, *mission.coupled_torquers(sensor)), "nT"),
            "clock_offset": Quantity("s", np.zeros(())),
        }
        said = sensor.onboard
        uplinkables[sensor.analysis_name] = UplinkableParameters(
            quantities=quantities,
            correction_model=CORRECTION_MODEL,
            key="magnetometer.onboard",
            declared=as_values({"bias": said.bias_nT, "matrix": said.matrix}, said.coefficients_nT) if said else {},
            applied=said.applied if said else None,
        )
    return uplinkables


STEP = Step("magcal", run_magcal, uplinkable_parameters=magcal_parameters)


def _series(result: MagnetometerCalibration, time_ns: Nanoseconds) -> Series | None:
    return Series(time_ns, columns) if (columns := columns_of(result)) else None


def _regressors(context: Context, sensor: Magnetometer) -> dict[str, Regressor]:
    readings = context.sensors.magnetometer(sensor)
    return context.measurements.regressors.of_magnetometer(sensor, readings.logged, readings.excluded)


def _mounting(context: Context, sensor: Magnetometer) -> Floats:
    """The rotation of what flies now, which includes the mounting. Magnitudes cannot better it."""
    return split_polar(context.measurements.on_board[sensor.analysis_name].current_values["matrix"])[0]


def _first_calibration(
    context: Context, sensor: Magnetometer, *, has_direction: bool = True
) -> MagnetometerCalibration:
    """With no model of the motion. It starts the joint fit, and stands wherever no good attitude can be had."""
    readings = context.sensors.magnetometer(sensor)
    regressors = _regressors(context, sensor)
    reference = reference_for(context, readings.logged, has_direction=has_direction)
    context.progress(f"Calibrating the magnetometer on {len(readings.raw_nT):,} rows (the first run also compiles)")
    calibrate = partial(
        calibrate_magnetometer,
        readings.logged.time_s,
        readings.raw_nT,
        reference,
        regressors={column: found.values for column, found in regressors.items()},
        excluded=readings.excluded,
        noise_nT=rms(np.array(sensor.noise_nT)) if sensor.noise_nT else 0.0,
        sensor_to_body=_mounting(context, sensor),
        drift_knot_s=sensor.drift_knot_s,
        nonlinearity_sigma=sensor.nonlinearity_sigma,
    )
    alone, prior = calibrate(), context.priors.get(sensor.analysis_name)
    # B-dot's commands follow the readings' noise, so a rod with no coupling can pass for one that is logged late.
    uncoupled = (regressors.keys() & context.mission.coupled_torquers(sensor)) - alone.regressor_means.keys()
    if alone.verdict != Verdict.GOOD and uncoupled:
        calibrate = partial(calibrate, regressors={c: r.values for c, r in regressors.items() if c not in uncoupled})
        alone = calibrate()
    # An earlier matrix is no remedy for a declaration that is wrong.
    if prior is None or alone.verdict == Verdict.GOOD or alone.evidence is None or alone.evidence.suspects:
        return alone
    return calibrate(earlier=prior.calibration)


def _from_joint_fit(
    context: Context, run: JointRun, joint: Joint, sensor: Magnetometer, first: MagnetometerCalibration
) -> MagnetometerCalibration:
    regressors = {column: found.values for column, found in _regressors(context, sensor).items()}
    reading_nT, offset_s = context.sensors.magnetometer(sensor).raw_nT, run.inertial.clock_offset_s
    return calibration_of(
        joint, first, reading_nT, regressors, mounting=_mounting(context, sensor), clock_offset_s=offset_s
    )


def _outcome(context: Context, sensor: Magnetometer, title: str, result: MagnetometerCalibration) -> Outcome:
    telemetry, readings, regressors = (
        context.telemetry,
        context.sensors.magnetometer(sensor),
        _regressors(context, sensor),
    )
    board, correction = (
        context.measurements.on_board[sensor.analysis_name],
        context.measurements.corrections[sensor.analysis_name],
    )
    logged, excluded, onboard, reading_nT = readings.logged, readings.excluded, board.current_values, readings.raw_nT
    evidence, field_body_nT = result.evidence, result.field_body_nT
    if evidence is None or field_body_nT is None:
        return Outcome(title=title, result=result)

    def left_nT(field_nT: Floats) -> float:
        return rms((length(field_nT) - evidence.reference_nT)[~excluded])

    metrics = {**result.metrics, "residual_before_nT": left_nT(logged.values)}
    if has_model := board.now is not None and not board.now.is_ambiguous:
        metrics["residual_on_board_nT"] = left_nT(correction.apply(logged, reading_nT))
    on_orbit = context.measurements.environment.orbit.track_time is not None
    result = replace(
        result,
        metrics=metrics,
        headline=(*result.headline, *(["residual_on_board_nT"] if has_model else [])),
        notes=(*result.notes, *_short_span_note(result, logged, on_orbit)),
    )
    if evidence.is_held:
        result = replace(result, notes=(context.priors[sensor.analysis_name].note, *result.notes))
    if tle_error := context.measurements.environment.orbit.tle_error(logged.time):
        result = allowing_for_tle(result, *tle_error)
    plots = CalibrationPlots(
        result=result,
        evidence=evidence,
        axis=TimeAxis.of(telemetry.span_ns, telemetry.dated),
        logged_nT=logged.values,
        field_body_nT=field_body_nT,
        regressors=regressors,
        sunlit=context.measurements.environment.at(logged.time).sunlit if on_orbit else None,
    )
    outcome = Outcome(
        title=title,
        result=result,
        findings=_errors(evidence, sensor, context),
        series=_series(result, logged.time_ns),
        plots=plots.all(),
        before={name: onboard[name] for name in ("bias", "matrix")},
        before_is="on board" if board.now else "uncalibrated",
    )
    if has_model and not board.contradiction:
        residuals_nT = (metrics["residual_before_nT"], left_nT(correction.apply(logged, logged.values)))
        outcome = _with_onboard_checked(outcome, sensor, board, *residuals_nT)
    for objection in object_to_skipped_commands(evidence.solution, context.mission.coupled_torquers(sensor)):
        outcome = outcome.objected(objection.verdict, objection.reason)
    outcome = with_misfitting_passes(
        outcome, evidence, logged.time_ns, telemetry.dated, _stale_tle_days(context, sensor)
    )
    return with_regressors(outcome, regressors)


def _with_onboard_checked(
    outcome: Outcome, sensor: Magnetometer, board: OnBoard, as_logged_nT: float, corrected_nT: float
) -> Outcome:
    """The values on board must fit the readings about as well in the declared way as in any other."""
    if outcome.result.metrics["residual_on_board_nT"] > DECISIVE_RATIO * min(as_logged_nT, corrected_nT):
        fitting = as_logged_nT < corrected_nT
        remedy = (
            "check the upload's time"
            if fitting == board.uplinkable.applied
            else f"applied = {fitting} would fit".lower()
        )
        reason = (
            f"The readings are {as_logged_nT:,.0f} nT from the reference as logged, and {corrected_nT:,.0f} nT once "
            f"put through the on-board values, so {remedy}. If the values on board are that bad, give raw readings "
            "and leave onboard out."
        )
        outcome = outcome.objected(Verdict.FAILED, reason, "magnetometer.onboard.applied")
    if sensor.mounting and is_another_mounting(sensor.sensor_to_body.T @ outcome.before["matrix"]):
        reason = (
            "The on-board matrix does not include the mounting. If the flight software turns the field into body axes "
            "in a step of its own, give the product of the two as the on-board matrix."
        )
        outcome = outcome.objected(Verdict.FAILED, reason, "magnetometer.onboard.matrix")
    return outcome


def _short_span_note(result: MagnetometerCalibration, logged: Channel, on_orbit: bool) -> list[str]:
    span_s = float(np.ptp(logged.time_s))
    if not on_orbit or result.verdict != Verdict.GOOD or span_s >= MIN_ORBIT_S:
        return []
    return [
        f"The data span {span_s / 60:.0f} minutes, less than an orbit. A bias that follows sunlight or temperature "
        "may differ elsewhere in the orbit by more than the error bars."
    ]


def _stale_tle_days(context: Context, sensor: Magnetometer) -> float | None:
    return context.measurements.environment.orbit.stale_tle_days(context.sensors.magnetometer(sensor).logged.time)


def _errors(evidence: CalibrationDiagnostics, sensor: Magnetometer, context: Context) -> list[Finding]:
    findings = []
    for suspect, message in evidence.suspects.items():
        key = SUSPECT_KEYS[suspect]
        if suspect == "unit":
            size_nT = units.factor(sensor.unit, "nT") * evidence.sensor.median_scale_factor
            near = [
                name for name in ("nT", "mG", "uT", "G", "mT", "T") if 0.6 < size_nT / units.factor(name, "nT") < 1.6
            ]
            fitting = near[0] if near else f"{size_nT:.3g} nT"
            message += f' The mission file has "{sensor.unit}"; unit = "{fitting}" would fit.'
        elif suspect in ("attitude", "delay") and context.mission.field.frame == "body":
            key = "field"
        elif suspect == "delay":
            message += " Add that to delay_s under [attitude_sensor]: positive if later."
        elif suspect == "zone" and (days := _stale_tle_days(context, sensor)):
            key = "orbit.tle"
            message = (
                f"The readings fit another place on the orbit far better, and the nearest element set is {days:.1f} "
                "days from them. Add a nearer one, and suspect the time zone only if the misfit stays."
            )
        elif suspect == "zone":
            message += " Set zone or offset_s under [[source]]."
        findings.append(Finding("error", key, message))
    return findings

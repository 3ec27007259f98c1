"""The attitude step."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.spatial.transform import Rotation

from analysis import (
    AttitudeHistory,
    AttitudeSamples,
    FieldSamples,
    GyroSamples,
    MagnetometerCalibration,
    Motion,
    Result,
    Verdict,
    estimate_attitude,
)
from analysis.arrays import Floats, complete, length, rms, unit
from analysis.magcal.align import aligned
from analysis.rotations import as_matrices, inverse, turn
from analysis.sampling import hold
from pipelines.core.outcome import Outcome, Series, skipped, xyz_columns
from pipelines.mission.schema import Mission
from pipelines.mission.sensors import Magnetometer
from pipelines.reporting.plot_style import TimeAxis
from pipelines.steps.context import ORBIT_AND_TIME, Context, Step
from pipelines.steps.gyroless import lacking_without_gyro, without_gyro
from pipelines.steps.magcal import calibration_series
from pipelines.steps.plots.attitude import AttitudePlots
from pipelines.telemetry.channel import Channel, MissingChannel
from pipelines.telemetry.resampling import attitude_at
from pipelines.uplink.parameters import CorrectionModel, Quantity, UplinkableParameters, as_values

TITLE = "Attitude"
STUCK_SHARE = 0.99


@dataclass(frozen=True, eq=False)
class Field:
    """A magnetometer that can serve, and the name of its calibration if this run made one."""

    samples: FieldSamples
    calibration: str | None
    logged: Channel


def run_attitude(context: Context) -> dict[str, Outcome]:
    mission, inertial = context.mission, context.inertial
    sensor = mission.measuring_attitude_sensor
    if not (sensor or mission.magnetometer or mission.sun_sensors or mission.horizon_sensor):
        return {"attitude": skipped(TITLE, "It needs an attitude sensor, a magnetometer, or sun or horizon sensors.")}
    lacking = lacking_without_gyro(mission, inertial)
    if not sensor and not mission.gyro and lacking:
        return {"attitude": skipped(TITLE, f"It needs a [gyro] or an [attitude_sensor]; or else {lacking}.")}
    placing = ORBIT_AND_TIME if not sensor or sensor.frame != "gcrs" else ()
    dynamics = () if sensor or mission.gyro else ("wheels", "torquers")
    if stopped := context.stopped(TITLE, "gyro", "attitude_sensor", *placing, *dynamics):
        return {"attitude": stopped}

    absent: list[MissingChannel] = []
    gyro = context.telemetry.optional(context.sensors.gyro, absent)
    tracker = context.telemetry.optional(inertial.attitude_sensor, absent) if sensor else None
    field = next(
        filter(None, (context.telemetry.optional(partial(_field, context, s), absent) for s in mission.magnetometer)),
        None,
    )
    sun = (
        None
        if context.error_at("sun_sensors", *ORBIT_AND_TIME)
        else context.telemetry.optional(inertial.sun_sensors, absent)
    )
    horizon = (
        None
        if context.error_at("horizon_sensor", *ORBIT_AND_TIME)
        else context.telemetry.optional(inertial.horizon_sensor, absent)
    )
    used = (field and field.logged, sun and context.sensors.sun_sensors(), horizon and context.sensors.horizon_sensor())
    directions = [channel for channel in used if channel]
    if gyro and directions and not tracker and not lacking and (fault := _gyro_fault(gyro, directions[0])):
        context.telemetry.note("gyro.columns", f"The gyro {fault}, so it is not used.")
        gyro = None
    result: AttitudeHistory
    if (main := gyro or tracker) and (tracker or directions):
        context.progress(f"Smoothing the attitude on {len(main.time_s):,} rows (the first run also compiles)")
        result = estimate_attitude(
            gyro=_gyro_samples(context, gyro),
            attitude=_tracker_samples(context, tracker),
            field=field.samples if field else None,
            sun=sun,
            horizon=horizon,
        )
    elif directions and not lacking:
        main, result = directions[0], without_gyro(context, directions, field.samples if field else None, sun, horizon)
    else:
        return {"attitude": _cannot_run(context, bool(main or not lacking), absent)}
    if result.motion is None:
        return {"attitude": Outcome(title=TITLE, result=result)}
    outcomes = {"attitude": _outcome(context, result, result.motion, main)}
    if field and field.calibration and result.verdict == Verdict.GOOD:
        outcomes[field.calibration] = _with_misalignment(context.earlier[field.calibration], result)
    return outcomes


def attitude_parameters(mission: Mission) -> dict[str, UplinkableParameters]:
    if mission.gyro is None:
        return {}
    said = mission.gyro.onboard
    uplinkable = UplinkableParameters(
        quantities={"gyro_bias": Quantity("rad/s", np.zeros(3)), "gyro_matrix": Quantity("", np.eye(3), optional=True)},
        correction_model=CorrectionModel(
            "rate", "gyro_bias", "gyro", "gyro_matrix", remark=", with the gyro already turned into body axes"
        ),
        key="gyro.onboard",
        declared=as_values({"gyro_bias": said.bias_rad_s, "gyro_matrix": said.matrix}) if said else {},
        applied=said.applied if said else None,
    )
    return {"attitude": uplinkable}


STEP = Step(
    "attitude",
    run_attitude,
    ("magcal",),
    attitude_parameters,
)


def _without_values(verdict: Verdict, reason: str) -> Outcome:
    return Outcome(title=TITLE, result=Result(verdict=verdict, reasons=(reason,)))


def _gyro_fault(gyro: Channel, direction: Channel) -> str | None:
    """Why it has plainly failed. One that only disagrees may be declared wrongly, which must not be hidden."""
    sound = gyro.take(complete(gyro.values))
    if len(sound.time_s) < 2 or np.mean(~np.diff(sound.values, axis=0).any(axis=1)) > STUCK_SHARE:
        return "is stuck"
    covered = np.isfinite(hold(sound.time_s, sound.time_s, direction.time_s)).mean()
    return "covers under half of the span" if covered < 0.5 else None


def _cannot_run(context: Context, has_rate: bool, absent: list[MissingChannel]) -> Outcome:
    if stopped := context.stopped(TITLE, "magnetometer", "sun_sensors", "horizon_sensor"):
        return stopped
    if absent:
        return skipped(TITLE, absent[0])
    verdicts = {context.earlier[sensor.analysis_name].result.verdict for sensor in context.mission.magnetometer}
    if has_rate and verdicts & {Verdict.WEAK, Verdict.FAILED}:
        return _without_values(Verdict.WEAK, "It rests on the magnetometer, whose calibration is not good.")
    return skipped(
        TITLE, "The field's direction is not known: add an [orbit], or a [field] with columns or a site's axes."
    )


def _field(context: Context, sensor: Magnetometer) -> Field | None:
    inertial, name = context.inertial, sensor.analysis_name
    calibration = context.earlier[name].result
    if context.error_at("magnetometer", *ORBIT_AND_TIME):
        return None
    if not sensor.calibrated and calibration.verdict not in (Verdict.GOOD, Verdict.SKIPPED):
        return None
    readings = context.sensors.magnetometer(sensor)
    logged, unusable, noise_nT = readings.logged, readings.excluded, rms(np.array(sensor.noise_nT or 0.0))
    if (
        isinstance(calibration, MagnetometerCalibration)
        and calibration.evidence
        and calibration.field_body_nT is not None
    ):
        body_nT, unusable = calibration.field_body_nT, unusable | calibration.evidence.outlier
        noise_nT = calibration.metrics["white_noise_nT"] * rms(calibration.evidence.sensor.scale_factors)
    elif not sensor.calibrated:
        return None
    else:
        body_nT = context.measurements.corrections[name].apply(logged, readings.raw_nT)
    if (reference_nT := inertial.field_nT(logged)) is None:
        return None
    samples = FieldSamples(
        time_s=logged.time_s,
        field_body_nT=np.where(unusable[:, None], np.nan, body_nT),
        reference_frame_nT=reference_nT,
        noise_nT=noise_nT or None,
        aligned="misalignment_deg" in calibration.metrics,
    )
    return Field(samples, None if sensor.calibrated else name, logged)


def _gyro_samples(context: Context, gyro: Channel | None) -> GyroSamples | None:
    if gyro is None or (section := context.mission.gyro) is None:
        return None
    return GyroSamples(
        time_s=gyro.time_s,
        rate_body_rad_s=gyro.values,
        noise_rad_s=section.noise_rad_s,
        bias_walk_rad_s_per_sqrt_s=section.bias_walk_rad_s_per_sqrt_s,
        sensor_to_body=section.sensor_to_body,
    )


def _tracker_samples(context: Context, tracker: Channel | None) -> AttitudeSamples | None:
    if tracker is None or (section := context.mission.attitude_sensor) is None:
        return None
    return AttitudeSamples(
        time_s=tracker.time_s,
        body_to_frame_xyzw=tracker.values,
        noise_rad=section.noise_rad,
        offset_sigma_rad=section.offset_sigma_rad,
        sensor_to_body=section.sensor_to_body,
    )


def _with_misalignment(outcome: Outcome, attitude: AttitudeHistory) -> Outcome:
    calibration, series = outcome.result, outcome.series
    if attitude.misalignment is None or attitude.misalignment_covariance is None:
        return outcome
    if not isinstance(calibration, MagnetometerCalibration) or series is None:
        return outcome
    turned = aligned(calibration, attitude.misalignment.value, attitude.misalignment_covariance)
    return replace(outcome, result=turned, series=calibration_series(turned, series.time_ns))


def _outcome(context: Context, result: AttitudeHistory, motion: Motion, main: Channel) -> Outcome:
    inertial, body_to_frame = context.inertial, as_matrices(motion.quaternion_xyzw)
    sensor, guidance, telemetry = context.mission.attitude_sensor, context.mission.guidance, context.telemetry

    def error_from(logged: Channel | None) -> Floats | None:
        """The turn from another attitude to ours, in body axes."""
        if logged is None:
            return None
        turns, error_rad = (
            inverse(attitude_at(telemetry, logged, main)) @ body_to_frame,
            np.full((len(main.time_s), 3), np.nan),
        )
        error_rad[complete(turns)] = Rotation.from_matrix(turns[complete(turns)]).as_rotvec()
        return error_rad if complete(turns).any() else None

    compared_rad = guided_rad = None
    if sensor and sensor.use == "comparison":
        compared_rad = error_from(context.telemetry.optional(inertial.attitude_sensor))
    if guidance:
        guided_rad = error_from(context.telemetry.optional(inertial.guidance))

    metrics, headline = dict(result.metrics), result.headline
    pointing_deg = {} if guided_rad is None else {"the guidance": np.degrees(length(guided_rad))}
    if compared_rad is not None:
        metrics["error_from_sensor_deg"] = np.degrees(rms(length(compared_rad)))
        metrics["largest_error_from_sensor_deg"] = np.degrees(np.nanmax(length(compared_rad)))
        headline += ("error_from_sensor_deg",)
    if result.misalignment:
        metrics["magnetometer_misalignment_deg"] = float(np.degrees(length(result.misalignment.value)))
    axis = unit(np.array(context.mission.body.pointing_axis))
    position_m = context.telemetry.optional(partial(inertial.position_m, main)) if inertial.is_on_orbit else None
    if position_m is not None:
        pointing = turn(body_to_frame, axis)
        for name, target_m in (("nadir", -position_m), ("the Sun", inertial.environment_at(main).to_sun_gcrs_m)):
            pointing_deg[name] = np.degrees(
                np.arctan2(length(np.cross(pointing, target_m)), np.sum(pointing * target_m, 1))
            )
    plots = AttitudePlots(
        motion=motion,
        innovations=result.innovations or {},
        axis=TimeAxis.of(telemetry.span_ns, telemetry.dated),
        body_to_local=body_to_frame if position_m is None else inertial.from_gcrs(main, "orbit") @ body_to_frame,
        local_frame="orbit" if position_m is not None else "laboratory" if inertial.is_lab else "inertial",
        pointing_axis=axis,
        pointing_deg=pointing_deg,
        compared_rad=compared_rad,
    )
    columns = {f"q_{part}": motion.quaternion_xyzw[:, k] for k, part in enumerate("xyzw")}
    columns |= xyz_columns("rate_{}_rad_s", motion.rate_rad_s) | xyz_columns("sigma_{}_rad", motion.sigma_rad)
    columns |= xyz_columns("rate_sigma_{}_rad_s", motion.rate_sigma_rad_s)
    return Outcome(
        title=TITLE,
        result=replace(result, metrics=metrics, headline=headline),
        series=Series(
            main.time_ns,
            columns,
            {"frame": "lab" if inertial.is_lab else "gcrs", "clock_offset_s": str(inertial.clock_offset_s)},
        ),
        plots=plots.all() if complete(body_to_frame).any() else (),
    )

"""The one joint fit of a run, which the calibration, the attitude, the inertia and the dipole each take a share of."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from analysis import AttitudeSamples, GyroSamples, MagnetometerCalibration, RigidBody
from analysis.arrays import Floats, complete, length, rms
from analysis.estimation.joint import Joint, solve
from analysis.estimation.observations import BodySamples, GyroPrior, MagnetometerSamples, Observations, WheelSamples
from analysis.estimation.spacecraft import ENVIRONMENT_TORQUES
from analysis.filtering.signal import correlation_time_s
from analysis.filtering.terms import usable_regressors
from analysis.models.base import Surroundings
from analysis.models.field_error import FIELD_ERROR_TIME_S, ReferenceFieldModel, field_error_time_s
from analysis.models.sun_sensor import sunlight
from analysis.sampling import from_each_row, hold, typical_step_s
from pipelines.mission.schema import Mission
from pipelines.mission.sensors import Magnetometer
from pipelines.steps.context import ORBIT_AND_TIME, Context
from pipelines.steps.hardware import may_tumble_freely
from pipelines.telemetry.channel import Channel, MissingChannel
from pipelines.telemetry.inertial import Inertial
from pipelines.telemetry.regressors import Regressor

STUCK_SHARE = 0.99
CLOCK_SIGMA_S = 2.0
"""Of the stamps against the orbit, after the check by magnitudes. A fresh TLE alone is off by a tenth of it."""
LAB_DIRECTION_SIGMA_RAD = np.radians(5)
"""A room's steel bends the field by degrees, and its north is seldom true north."""
ACTUATORS = ("wheels", "torquers", "torque_command")


@dataclass(frozen=True, eq=False, kw_only=True)
class JointRun:
    """`joint` is None if the sensors allow no fit, and `main` if there are none. Series have `main`'s rows.

    magnetometer: the one that took part. absent: sensors that were declared and not there; `body_absent` and
    `field_absent` are the same for what Euler's equation and the reference field need.
    """

    inertial: Inertial
    joint: Joint | None = None
    main: Channel | None = None
    has_rate: bool = False
    has_direction: bool = False
    magnetometer: Magnetometer | None = None
    gyro_regressors: Mapping[str, Regressor] = field(default_factory=dict)
    dipole_regressors: Mapping[str, Regressor] = field(default_factory=dict)
    absent: tuple[MissingChannel, ...] = ()
    body_absent: MissingChannel | None = None
    field_absent: MissingChannel | None = None


def lacking_without_gyro(mission: Mission, inertial: Inertial) -> str | None:
    """What the attitude needs when there is neither a gyro nor an attitude sensor, and the mission lacks."""
    if not inertial.is_on_orbit:
        return "an [orbit]"
    if mission.body.inertia_kg_m2 is None:
        return "inertia_kg_m2 under [body]"
    return "inertia_kg_m2 under [wheels]" if mission.wheels and not mission.wheels.inertia_kg_m2 else None


def joint_run(context: Context) -> JointRun:
    """Ask for it through `Context.shared`. It leaves out whatever the check or the calibration found an error in."""
    mission, inertial, optional = context.mission, context.inertial, context.telemetry.optional
    sensor, absent = mission.measuring_attitude_sensor, list[MissingChannel]()
    is_placed = not context.error_at(*ORBIT_AND_TIME)
    if context.error_at("gyro", "attitude_sensor") or not (is_placed or (sensor and sensor.frame == "gcrs")):
        return JointRun(inertial=inertial)

    gyro = optional(context.sensors.gyro, absent)
    tracker = optional(inertial.attitude_sensor, absent) if sensor else None
    usable = mission.magnetometer if is_placed and not context.error_at("magnetometer") else ()
    fields = ((each, optional(partial(_magnetometer, context, each), absent)) for each in usable)
    section, magnetometer = next(((each, found) for each, found in fields if found), (None, None))
    sun = optional(inertial.sun_sensors, absent) if is_placed and not context.error_at("sun_sensors") else None
    has_horizon = is_placed and not context.error_at("horizon_sensor")
    horizon = optional(inertial.horizon_sensor, absent) if has_horizon else None
    directions = [
        context.sensors.magnetometer(section).logged if section else None,
        context.sensors.sun_sensors() if sun else None,
        context.sensors.horizon_sensor() if horizon else None,
    ]
    direction, lacking = next(filter(None, directions), None), lacking_without_gyro(mission, inertial)
    if gyro and direction and not tracker and not lacking and (fault := _gyro_fault(gyro, direction)):
        context.telemetry.note("gyro.columns", f"The gyro {fault}, so it is not used.")
        gyro = None
    run = JointRun(
        inertial=inertial,
        has_rate=bool(gyro or tracker),
        has_direction=bool(tracker or direction),
        magnetometer=section,
        absent=tuple(absent),
    )
    if (main := gyro or tracker or (None if lacking else direction)) is None:
        return run

    body, run = None, replace(run, main=main)
    if is_placed and not context.error_at(*ACTUATORS) and _needs_dynamics(mission, has_rate=run.has_rate):
        try:
            regressors = context.measurements.regressors.at("dipole.regressors", mission.dipole.regressors, main)
            unplaced = list[MissingChannel]()
            body = _body(context, main, regressors, _environment(context, main, unplaced) if run.has_direction else {})
            run = replace(run, dipole_regressors=regressors, field_absent=next(iter(unplaced), None))
        except MissingChannel as error:
            run = replace(run, body_absent=error)
    if not body and not (tracker or (gyro and direction)):
        return run
    if gyro and mission.gyro:
        logged = context.measurements.regressors.at("gyro.regressors", mission.gyro.regressors, gyro)
        run = replace(run, gyro_regressors=logged)
    observations = Observations(
        gyro=_gyro_samples(mission, gyro),
        gyro_prior=GyroPrior(
            scale_sigma=mission.gyro.scale_sigma if mission.gyro else None, regressors=_usable(run.gyro_regressors)
        ),
        attitude=_tracker_samples(mission, tracker),
        magnetometer=magnetometer,
        sun=sun,
        horizon=horizon,
        reference_field=_reference_field(context, section, has_tracker=tracker is not None),
        body=body,
        stamp_jitter_s=main.jitter_s,
    )
    context.progress(f"Fitting the motion and the sensors on {len(main.time_s):,} rows (the first run also compiles)")
    return replace(run, joint=solve(observations))


def _needs_dynamics(mission: Mission, *, has_rate: bool) -> bool:
    """Whether the attitude, the dipole or the inertia could come from Euler's equation."""
    is_known = mission.body.inertia_kg_m2 is not None
    is_steered = bool(mission.wheels or mission.torque_command)
    return not has_rate or is_steered or may_tumble_freely(mission) or (is_known and mission.gyro is not None)


def _usable(regressors: Mapping[str, Regressor]) -> dict[str, Floats]:
    values = {name: regressor.values for name, regressor in regressors.items()}
    return {name: values[name] for name in usable_regressors(values)[0]}


def _gyro_fault(gyro: Channel, direction: Channel) -> str | None:
    """Why it has plainly failed. One that only disagrees may be declared wrongly, which must not be hidden."""
    sound = gyro.take(complete(gyro.values))
    if len(sound.time_s) < 2 or np.mean(~np.diff(sound.values, axis=0).any(axis=1)) > STUCK_SHARE:
        return "is stuck"
    covered = np.isfinite(hold(sound.time_s, sound.time_s, direction.time_s)).mean()
    return "covers under half of the span" if covered < 0.5 else None


def _gyro_samples(mission: Mission, gyro: Channel | None) -> GyroSamples | None:
    if gyro is None or (section := mission.gyro) is None:
        return None
    return GyroSamples(
        time_s=gyro.time_s,
        rate_body_rad_s=gyro.values,
        noise_rad_s=section.noise_rad_s,
        bias_walk_rad_s_per_sqrt_s=section.bias_walk_rad_s_per_sqrt_s,
        sensor_to_body=section.sensor_to_body,
    )


def _tracker_samples(mission: Mission, tracker: Channel | None) -> AttitudeSamples | None:
    if tracker is None or (section := mission.attitude_sensor) is None:
        return None
    return AttitudeSamples(
        time_s=tracker.time_s,
        body_to_frame_xyzw=tracker.values,
        noise_rad=section.noise_rad,
        offset_sigma_rad=section.offset_sigma_rad,
        sensor_to_body=section.sensor_to_body,
    )


def _magnetometer(context: Context, sensor: Magnetometer) -> MagnetometerSamples | None:
    """With the calibration that the fit starts from; None if that is not sound, or the field's direction not known."""
    first = context.earlier[sensor.analysis_name].result
    found = (
        first if isinstance(first, MagnetometerCalibration) and first.evidence and first.can_start_joint_fit else None
    )
    if not sensor.calibrated and found is None:
        return None
    readings = context.sensors.magnetometer(sensor)
    logged, unusable = readings.logged, readings.excluded
    if (reference_nT := context.inertial.field_nT(logged)) is None:
        return None
    is_next = np.diff(logged.time_s, prepend=-np.inf) + np.diff(logged.time_s, append=np.inf) < 9 * typical_step_s(
        logged.time_s
    )
    rate_nT_s = (
        np.nan_to_num(np.gradient(reference_nT, logged.time_s, axis=0)) * is_next[:, None]
        if len(is_next) > 1
        else 0 * reference_nT
    )
    vectors = {"field_nT": reference_nT, "field_rate_nT_s": rate_nT_s}
    if found is None or found.evidence is None:
        body_nT = context.measurements.corrections[sensor.analysis_name].apply(logged, readings.raw_nT)
        return MagnetometerSamples(
            time_s=logged.time_s,
            reading_nT=np.where(unusable[:, None], np.nan, body_nT),
            surroundings=Surroundings(vectors),
            noise_nT=rms(np.array(sensor.noise_nT or 0.0)) or None,
        )
    candidates = context.measurements.regressors.at("magnetometer.regressors", sensor.regressors, logged)
    return MagnetometerSamples(
        time_s=logged.time_s,
        reading_nT=np.where((unusable | found.evidence.outlier)[:, None], np.nan, readings.raw_nT),
        surroundings=Surroundings(vectors, _usable(candidates)),
        bias_nT=found.evidence.sensor.bias_nT,
        matrix=found.parameters["matrix"].value,
        noise_nT=found.metrics["white_noise_nT"],
        is_calibrated=False,
    )


def _reference_field(context: Context, sensor: Magnetometer | None, *, has_tracker: bool) -> ReferenceFieldModel:
    if sensor is None:
        return ReferenceFieldModel()
    logged, section, lasting_s = context.sensors.magnetometer(sensor).logged, context.mission.field, FIELD_ERROR_TIME_S
    known, first = (
        context.measurements.reference_field(logged, is_sample=True),
        context.earlier[sensor.analysis_name].result,
    )
    if section.site and isinstance(first, MagnetometerCalibration) and first.evidence:
        # A room's field differs from place to place, so its error changes as fast as the sensor is carried about.
        lasting_s = correlation_time_s(
            logged.time_s, np.where(first.evidence.outlier, np.nan, first.evidence.residual_nT)
        )
    elif context.inertial.is_on_orbit:
        position_m = context.telemetry.optional(partial(context.inertial.position_m, logged))
        lasting_s = lasting_s if position_m is None else field_error_time_s(logged.time_s, position_m)
    size_nT = rms(length(np.asarray(context.inertial.field_nT(logged))))
    return ReferenceFieldModel(
        time_constant_s=lasting_s,
        direction_sigma_rad=LAB_DIRECTION_SIGMA_RAD * bool(section.site and has_tracker),
        scale_sigma=(known.sigma_nT if section.sigma_nT is None else section.sigma_nT) / size_nT,
        clock_sigma_s=CLOCK_SIGMA_S * known.has_own_clock,
    )


def _body(
    context: Context, main: Channel, regressors: Mapping[str, Regressor], vectors: Mapping[str, Floats]
) -> BodySamples:
    mission, actuators, section = context.mission, context.measurements.actuators, context.mission.body
    logged = {name: from_each_row(values) for name, values in _usable(regressors).items()}
    if "field_nT" in vectors:
        logged["canceller"] = actuators.canceller_dipole_A_m2(main)
        logged |= {"torquers": actuators.rod_commands_A_m2(main)} if mission.torquers else {}
    # With wheels, the command is taken to go to them, and so not to act from outside.
    if not mission.wheels and (command_Nm := actuators.commanded_torque_Nm(main)) is not None:
        logged["torque_command"] = command_Nm
    stated = None
    if section.inertia_kg_m2 is not None:
        stated = RigidBody(inertia_kg_m2=np.array(section.inertia_kg_m2), inertia_relative_sigma=section.relative_sigma)
    return BodySamples(
        time_s=main.time_s,
        surroundings=Surroundings(vectors, logged),
        stated=stated,
        wheels=_wheels(context, main),
        rod_axes=mission.torquers.axes_in_body if mission.torquers else np.eye(3),
        torque_relative_sigma=mission.torque_command.relative_sigma if mission.torque_command else 0.0,
        dipole_walk_A_m2_per_sqrt_s=mission.dipole.walk_A_m2_per_sqrt_s or 0.0,
        held_dipole_A_m2=None if mission.dipole.held_A_m2 is None else np.array(mission.dipole.held_A_m2),
        without_torques=frozenset(key for key in ENVIRONMENT_TORQUES if not getattr(section, key)),
    )


def _environment(context: Context, main: Channel, absent: list[MissingChannel]) -> dict[str, Floats]:
    inertial, optional = context.inertial, context.telemetry.optional
    vectors = {"field_nT": optional(partial(inertial.field_nT, main), absent)}
    if inertial.is_on_orbit and (position_m := optional(partial(inertial.position_m, main))) is not None:
        there = inertial.environment_at(main)
        light = sunlight(there.to_sun_gcrs_m, there.sunlit)
        vectors |= {"position_m": position_m, "velocity_m_s": there.velocity_gcrs_m_s, "sunlight": light}
    return {name: rows for name, rows in vectors.items() if rows is not None and complete(rows).sum() > 3}


def _wheels(context: Context, main: Channel) -> WheelSamples | None:
    section, logged = context.mission.wheels, context.measurements.actuators.wheels()
    if section is None or logged is None:
        return None
    context.telemetry.require_overlap(main, logged, np.isfinite(hold(logged.time_s, logged.time_s, main.time_s)))
    return WheelSamples(
        time_s=logged.time_s,
        momentum=logged.values,
        is_absolute=section.inertia_kg_m2 is not None,
        relative_sigma=section.inertia_relative_sigma,
        skew_sigma=float(np.hypot(section.inertia_relative_sigma, np.radians(section.axis_sigma_deg)))
        * (len(section.columns) > 1),
    )

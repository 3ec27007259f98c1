"""The one joint fit of a run, which the calibration, the attitude, the inertia and the dipole each take a share of."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from analysis.arrays import complete
from analysis.estimation.joint import Joint, solve
from analysis.estimation.observations import GyroPrior, Observations
from analysis.sampling import hold
from pipelines.mission.schema import Mission
from pipelines.mission.sensors import Magnetometer
from pipelines.steps.context import ORBIT_AND_TIME, Context
from pipelines.steps.hardware import may_tumble_freely
from pipelines.steps.joint_body import body_samples, environment_vectors
from pipelines.steps.joint_sensors import (
    gyro_samples,
    magnetometer_samples,
    other_gyros,
    other_trackers,
    reference_field_model,
    tracker_samples,
    usable_values,
)
from pipelines.telemetry.channel import Channel, MissingChannel
from pipelines.telemetry.inertial import Inertial
from pipelines.telemetry.regressors import Regressor

STUCK_SHARE = 0.99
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
    fields = ((each, optional(partial(magnetometer_samples, context, each), absent)) for each in usable)
    section, magnetometer = next(((each, found) for each, found in fields if found), (None, None))
    sun = optional(inertial.sun_sensors, absent) if is_placed and not context.error_at("sun_sensors") else None
    has_horizon = is_placed and not context.error_at("horizon_sensor")
    horizon = optional(inertial.horizon_sensor, absent) if has_horizon else None
    fine = mission.fine_sun_sensors if is_placed else {}
    seen = {name: optional(partial(inertial.fine_sun_sensor, each), absent) for name, each in fine.items()}
    fine_sun = {name: samples for name, samples in seen.items() if samples}
    directions = [
        context.sensors.magnetometer(section).logged if section else None,
        context.sensors.sun_sensors() if sun else None,
        context.sensors.horizon_sensor() if horizon else None,
        *(context.sensors.fine_sun_sensor(fine[name]) for name in fine_sun),
    ]
    direction, lacking = next(filter(None, directions), None), lacking_without_gyro(mission, inertial)
    if gyro and direction and not tracker and not lacking and (fault := _gyro_fault(gyro, direction)):
        context.telemetry.note("gyro.columns", f"The gyro {fault}, so it is not used.")
        gyro = None
    for kind, first, others in (
        ("gyro", gyro, mission.other_gyros),
        ("attitude_sensor", tracker, mission.other_attitude_sensors),
    ):
        if others and not first:
            message = f"Without the first {kind.replace('_', ' ')}, the others are not used. Put one that works first."
            context.telemetry.note(kind, message)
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
            body = body_samples(
                context, main, regressors, environment_vectors(context, main, unplaced) if run.has_direction else {}
            )
            run = replace(run, dipole_regressors=regressors, field_absent=next(iter(unplaced), None))
        except MissingChannel as error:
            run = replace(run, body_absent=error)
    if not body and not (tracker or (gyro and direction)):
        return run
    if gyro and mission.gyro:
        logged = context.measurements.regressors.at("gyro.regressors", mission.gyro.regressors, gyro)
        run = replace(run, gyro_regressors=logged)
    observations = Observations(
        gyro=gyro_samples(mission.gyro, gyro) if mission.gyro and gyro else None,
        gyro_prior=GyroPrior(
            scale_sigma=mission.gyro.scale_sigma if mission.gyro else None,
            regressors=usable_values(run.gyro_regressors),
        ),
        attitude=tracker_samples(sensor, tracker) if sensor and tracker else None,
        magnetometer=magnetometer,
        sun=sun,
        horizon=horizon,
        reference_field=reference_field_model(context, section, has_tracker=tracker is not None),
        body=body,
        stamp_jitter_s=main.jitter_s,
        other_gyros=other_gyros(context) if gyro else {},
        other_attitudes=other_trackers(context, is_placed=is_placed) if tracker else {},
        fine_sun=fine_sun,
    )
    context.progress(f"Fitting the motion and the sensors on {len(main.time_s):,} rows (the first run also compiles)")
    return replace(run, joint=solve(observations))


def _needs_dynamics(mission: Mission, *, has_rate: bool) -> bool:
    """Whether the attitude, the dipole or the inertia could come from Euler's equation."""
    is_known = mission.body.inertia_kg_m2 is not None
    is_steered = bool(mission.wheels or mission.torque_command)
    return not has_rate or is_steered or may_tumble_freely(mission) or (is_known and mission.gyro is not None)


def _gyro_fault(gyro: Channel, direction: Channel) -> str | None:
    """Why it has plainly failed. One that only disagrees may be declared wrongly, which must not be hidden."""
    sound = gyro.take(complete(gyro.values))
    if len(sound.time_s) < 2 or np.mean(~np.diff(sound.values, axis=0).any(axis=1)) > STUCK_SHARE:
        return "is stuck"
    covered = np.isfinite(hold(sound.time_s, sound.time_s, direction.time_s)).mean()
    return "covers under half of the span" if covered < 0.5 else None

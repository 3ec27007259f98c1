"""Attitude and dipole with no gyro: the joint fit on the rigid body, from directions alone."""

from dataclasses import dataclass, fields

from numpy.typing import ArrayLike

from analysis.arrays import Floats, as_floats
from analysis.attitude.estimate import AttitudeHistory, attitude_of, calibrated_magnetometer
from analysis.dipole.estimate import ResidualDipole, dipole_of
from analysis.estimation.body_samples import BodySamples, WheelSamples
from analysis.estimation.joint import solve
from analysis.estimation.observations import Observations, given_rows
from analysis.gyroless.inputs import GyrolessSamples
from analysis.models.base import Surroundings
from analysis.samples import FieldSamples, RigidBody


@dataclass(frozen=True, eq=False, kw_only=True)
class GyrolessHistory(AttitudeHistory):
    """`motion` and the dipole's series have a row for each given. There is no `dipole` if it was held."""

    dipole: ResidualDipole | None = None


def estimate_without_gyro(
    samples: GyrolessSamples,
    body: RigidBody,
    *,
    walk_A_m2_per_sqrt_s: float = 0.0,
    held_dipole_A_m2: ArrayLike | None = None,
) -> GyrolessHistory:
    """Smooth attitude, rate and dipole from any of a magnetometer, sun sensors and a horizon sensor.

    No first attitude or rate is needed. The dipole's walk is estimated, and one given is its least size; or the dipole
    is held at a value.
    """
    body.check()
    time_s = as_floats(samples.time_s, "time_s", (-1,))
    held = None if held_dipole_A_m2 is None else as_floats(held_dipole_A_m2, "held_dipole_A_m2", (3,))
    joint = solve(_observations(samples, time_s, body, walk_A_m2_per_sqrt_s, held))
    history = attitude_of(joint, time_s)
    dipole = dipole_of(joint, time_s) if held is None and history.motion else None
    return GyrolessHistory(**{part.name: getattr(history, part.name) for part in fields(history)}, dipole=dipole)


def _observations(
    samples: GyrolessSamples, time_s: Floats, body: RigidBody, walk: float, held: Floats | None
) -> Observations:
    field = None
    if samples.field_body_nT is not None:
        field = FieldSamples(
            time_s=time_s,
            field_body_nT=samples.field_body_nT,
            reference_frame_nT=samples.field_frame_nT,
            noise_nT=samples.field_noise_nT,
            aligned=samples.field_is_aligned,
        )
    vectors = given_rows(samples, field_nT="field_frame_nT", position_m="position_frame_m")
    logged = given_rows(samples, torque_command="torque_Nm", canceller="torquer_dipole_A_m2")
    wheels = [
        WheelSamples(time_s=time_s, momentum=momentum, relative_sigma=body.wheel_inertia_relative_sigma)
        for momentum in given_rows(samples, wheels="wheel_momentum_Nms").values()
    ]
    return Observations(
        magnetometer=calibrated_magnetometer(field),
        sun=samples.sun,
        horizon=samples.horizon,
        body=BodySamples(
            time_s=time_s,
            surroundings=Surroundings(vectors, logged),
            stated=body,
            wheels=next(iter(wheels), None),
            torque_relative_sigma=samples.torque_relative_sigma,
            dipole_walk_A_m2_per_sqrt_s=walk,
            held_dipole_A_m2=held,
        ),
    )

"""The attitude step's way when there is neither a gyro nor an attitude sensor."""

from collections.abc import Sequence
from dataclasses import fields, replace

import numpy as np

from analysis import (
    FieldSamples,
    GyrolessHistory,
    GyrolessSamples,
    HorizonSamples,
    Motion,
    RigidBody,
    SunSamples,
    estimate_without_gyro,
)
from analysis.arrays import Floats, Indices
from analysis.attitude.timeline import microseconds
from analysis.gyroless.inputs import LONGEST_STEP_S
from ingest.times.stamps import SECOND_NS
from pipelines.mission.schema import Mission
from pipelines.steps.context import Context
from pipelines.telemetry.channel import Channel
from pipelines.telemetry.inertial import Inertial

FILLER_S = 20.0
MAX_COAST_S = 5 * LONGEST_STEP_S
"""A gap up to this long is filled with rows, so that the dynamics carry the attitude over it."""


def lacking_without_gyro(mission: Mission, inertial: Inertial) -> str | None:
    if not inertial.is_on_orbit:
        return "an [orbit]"
    if mission.body.inertia_kg_m2 is None:
        return "inertia_kg_m2 under [body]"
    return "inertia_kg_m2 under [wheels]" if mission.wheels and not mission.wheels.inertia_kg_m2 else None


def without_gyro(
    context: Context,
    channels: Sequence[Channel],
    field: FieldSamples | None,
    sun: SunSamples | None,
    horizon: HorizonSamples | None,
) -> GyrolessHistory:
    """At the rows of the first of the sensors' channels."""
    inertial, grid = context.inertial, _every_row(channels)
    mission, wheels = context.mission, context.mission.wheels
    field_body_nT = None
    if field:
        field_body_nT = np.full((len(grid.time_s), 3), np.nan)
        field_body_nT[_rows_of(grid, np.asarray(field.time_s, float))] = field.field_body_nT
    field_nT, command = inertial.field_nT(grid), None if wheels else mission.torque_command
    samples = GyrolessSamples(
        time_s=grid.time_s,
        field_frame_nT=np.full((len(grid.time_s), 3), np.nan) if field_nT is None else field_nT,
        position_frame_m=inertial.position_m(grid) if mission.body.gravity_gradient else None,
        field_body_nT=field_body_nT,
        field_noise_nT=field.noise_nT if field else None,
        field_is_aligned=field is None or field.aligned,
        sun=sun,
        horizon=horizon,
        wheel_momentum_Nms=context.measurements.actuators.wheel_momentum(grid),
        torque_Nm=context.measurements.actuators.commanded_torque_Nm(grid) if command else None,
        torque_relative_sigma=command.relative_sigma if command else 0.0,
        torquer_dipole_A_m2=context.measurements.actuators.commanded_dipole_A_m2(grid),
    )
    body = RigidBody(
        inertia_kg_m2=np.array(mission.body.inertia_kg_m2),
        inertia_relative_sigma=mission.body.relative_sigma,
        wheel_inertia_relative_sigma=wheels.inertia_relative_sigma if wheels else 0.0,
    )
    context.progress(f"Finding the attitude with no gyro, on {len(grid.time_s):,} rows (the first run also compiles)")
    walk, held = mission.dipole.walk_A_m2_per_sqrt_s or 0.0, mission.dipole.held_A_m2
    result = estimate_without_gyro(samples, body, walk_A_m2_per_sqrt_s=walk, held_dipole_A_m2=held)
    return _at_rows(result, _rows_of(grid, channels[0].time_s))


def _every_row(channels: Sequence[Channel]) -> Channel:
    time_ns = np.concatenate([channel.time_ns for channel in channels])
    start_ns = int(channels[0].time_ns[0]) - round(channels[0].time_s[0] * SECOND_NS)
    time_ns = time_ns[np.unique(microseconds((time_ns - start_ns) / SECOND_NS), return_index=True)[1]]
    steps_s = np.diff(time_ns) / SECOND_NS
    fillers = [
        time_ns[row]
        + np.linspace(0, time_ns[row + 1] - time_ns[row], int(steps_s[row] // FILLER_S) + 2, dtype=np.int64)[1:-1]
        for row in np.flatnonzero((steps_s > FILLER_S) & (steps_s <= MAX_COAST_S))
    ]
    time_ns = np.sort(np.concatenate([time_ns, *fillers]))
    return replace(
        channels[0], time_ns=time_ns, time_s=(time_ns - start_ns) / SECOND_NS, values=np.zeros((len(time_ns), 3))
    )


def _rows_of(grid: Channel, time_s: Floats) -> Indices:
    return np.searchsorted(microseconds(grid.time_s), microseconds(time_s))


def _at_rows(result: GyrolessHistory, rows: Indices) -> GyrolessHistory:
    if result.motion is None:
        return result
    motion, dipole = (
        Motion(**{part.name: getattr(result.motion, part.name)[rows] for part in fields(Motion)}),
        result.dipole,
    )
    if dipole and dipole.dipole_A_m2 is not None and dipole.sigma_A_m2 is not None:
        dipole = replace(dipole, dipole_A_m2=dipole.dipole_A_m2[rows], sigma_A_m2=dipole.sigma_A_m2[rows])
    return replace(result, motion=motion, dipole=dipole)

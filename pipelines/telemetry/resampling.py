"""Bringing the other channels to the sample times of an analysis's main sensor."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.transform import Rotation

from analysis.arrays import Floats, Mask, length, rms
from analysis.filtering.signal import off_curve
from analysis.sampling import follow, follow_attitude, hold, is_switch, maybe_raised, typical_step_s
from ingest.errors import InputError, counted, listed
from pipelines.mission.sensors import AttitudeSensor
from pipelines.mission.value_types import Logged, Quaternion
from pipelines.telemetry.source import Absent, Channel, Telemetry

MOST_QUATERNION_LENGTH_ERROR = 0.02
MOST_REPEATED_SHARE = 0.3
MOST_ROUGHNESS = 0.25
"""Of a slowly logged regressor: how far each row lies off its neighbours' curve, as a share of its spread."""

SUNLIT = "sunlit"
"""A regressor that needs no column: the share of the Sun in view."""


@dataclass(frozen=True, eq=False)
class Regressor:
    """A logged quantity at the main sensor's rows. `too_slow` says why they cannot be trusted between its own."""

    values: Floats
    unit: str = ""
    too_slow: str = ""


def companion(telemetry: Telemetry, key: str, column: str, main: Channel) -> Channel:
    """One column that was asked for by name. Going on without it would change the answer, so it must be there.

    A switch that is logged only when it changes has no gaps: it is filled in at the main channel's rows.
    """
    try:
        logged = telemetry.channel(key, [column])
    except Absent as error:
        raise InputError(error.place, error.cause, error.remedy) from None
    values = logged.values[:, 0]
    if (
        len(values) < 2
        or not is_switch(values)
        or np.mean(np.diff(values) != 0) < 0.7
        or len(values) > len(main.time_s) / 4
    ):
        return logged
    telemetry.note(key, f"{column} seems logged only when it changes, so each value is held until the next.")
    later = main.take(main.time_ns >= logged.time_ns[0])
    held = logged.values[np.searchsorted(logged.time_ns, later.time_ns, side="right") - 1]
    return replace(logged, time_ns=later.time_ns, time_s=later.time_s, values=held) if len(held) else logged


def excluded_rows(telemetry: Telemetry, section: str, sensor: Logged, main: Channel) -> Mask:
    """The rows at which any of the sensor's flags may be up."""
    excluded = np.zeros(len(main.time_s), bool)
    key = f"{section}.exclude_when"
    for column in sensor.exclude_when:
        flag = companion(telemetry, key, column, main)
        telemetry.require_overlap(main, flag, np.isfinite(hold(flag.time_s, flag.values[:, 0], main.time_s)))
        excluded |= maybe_raised(flag.time_s, flag.values[:, 0], main.time_s, margin_s=sensor.exclude_margin_s)
    if excluded.any():
        rows = f"{int(excluded.sum()):,} of {len(excluded):,} rows of the {section.replace('_', ' ')}"
        telemetry.note(key, f"{rows} are excluded, where {listed(sensor.exclude_when)} is or may be up.")
    return excluded


def regressor(telemetry: Telemetry, key: str, column: str, main: Channel) -> Regressor:
    """A column as logged. One with two levels is a switch, and is held."""
    logged = companion(telemetry, key, column, main)
    values = (hold if is_switch(logged.values) else follow)(logged.time_s, logged.values[:, 0], main.time_s)
    telemetry.require_overlap(main, logged, np.isfinite(values))
    step_s = typical_step_s(logged.time_s)
    is_rough = rms(off_curve(logged.time_s, logged.values)) > MOST_ROUGHNESS * np.std(logged.values)
    if is_rough and step_s > 1.5 * typical_step_s(main.time_s):
        too_slow = f"{column} changes much between its rows, {step_s:g} s apart, so its term comes out too small."
        return Regressor(values, logged.unit, f"{too_slow} Log it faster, or take it off the regressors.")
    return Regressor(values, logged.unit)


def quaternions(telemetry: Telemetry, section: str, convention: Quaternion) -> Channel:
    """The rows that hold a unit quaternion, as x, y, z, w that rotate into the frame."""
    logged = telemetry.channel(f"{section}.columns", convention.columns)
    is_rotation = np.abs(length(logged.values) - 1) < MOST_QUATERNION_LENGTH_ERROR
    if not is_rotation.any():
        cause = f"no row is a unit quaternion: their median length is {np.median(length(logged.values)):.3g}."
        raise InputError(f"{listed(logged.places)}, columns {listed(logged.columns)}", cause, "Check the columns.")
    if not is_rotation.all():
        count = counted(int((~is_rotation).sum()), "row")
        telemetry.note(logged.key, f"Left out for holding no unit quaternion in {listed(logged.columns)}: {count}.")
    logged = logged.take(is_rotation)
    xyzw = logged.values[:, [convention.order.index(part) for part in "xyzw"]]
    return replace(
        logged, values=Rotation.from_quat(xyzw).inv().as_quat() if convention.rotates.startswith("frame") else xyzw
    )


def measured_attitude(telemetry: Telemetry, sensor: AttitudeSensor) -> Channel:
    """The attitude sensor's sound rows, as body-to-frame quaternions at the times that they describe."""
    logged = quaternions(telemetry, "attitude_sensor", sensor)
    keep = ~excluded_rows(telemetry, "attitude_sensor", sensor, logged)
    repeated = np.r_[False, ~np.diff(logged.values, axis=0).any(axis=1)]
    if MOST_REPEATED_SHARE < repeated.mean() < 0.99:
        telemetry.note(logged.key, "The attitude is logged faster than it is renewed, so its repeats are left out.")
        keep &= ~repeated
    if not keep.any():
        raise Absent(listed(logged.places), "every attitude is excluded by a flag.", "Check exclude_when.")
    logged = logged.take(keep)
    body_to_frame = Rotation.from_quat(logged.values) * Rotation.from_matrix(sensor.sensor_to_body).inv()
    time_ns, time_s = logged.time_ns - round(sensor.delay_s * 1e9), logged.time_s - sensor.delay_s
    return replace(logged, time_ns=time_ns, time_s=time_s, values=body_to_frame.as_quat())


def attitude_at(telemetry: Telemetry, logged: Channel, main: Channel) -> Floats:
    """A channel of quaternions as matrices at the main channel's rows; NaN where there is none."""
    telemetry.require_overlap(main, logged, np.isfinite(hold(logged.time_s, logged.time_s, main.time_s)))
    return follow_attitude(logged.time_s, logged.values, main.time_s)

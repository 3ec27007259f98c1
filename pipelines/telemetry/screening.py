"""Leaving out the rows of a channel that are flagged, repeated or impossible."""

from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from analysis.arrays import Mask, complete, length
from analysis.operations.slews import is_error_quaternion
from analysis.sampling import hold, maybe_raised
from ingest.errors import InputError, counted, listed
from pipelines.mission.sensors import AttitudeSensor
from pipelines.mission.value_types import Logged, Quaternion
from pipelines.telemetry.channel import Channel, MissingChannel
from pipelines.telemetry.resampling import required_column
from pipelines.telemetry.source import Telemetry

MAX_REPEATED_SHARE = 0.3


def excluded_rows(telemetry: Telemetry, section: str, sensor: Logged, main: Channel) -> Mask:
    """The rows at which any of the sensor's flags may be up."""
    excluded = np.zeros(len(main.time_s), bool)
    key = f"{section}.exclude_when"
    for column in sensor.exclude_when:
        flag = required_column(telemetry, key, column, main)
        telemetry.require_overlap(main, flag, np.isfinite(hold(flag.time_s, flag.values[:, 0], main.time_s)))
        excluded |= maybe_raised(flag.time_s, flag.values[:, 0], main.time_s, margin_s=sensor.exclude_margin_s)
    if excluded.any():
        rows = f"{int(excluded.sum()):,} of {len(excluded):,} rows of the {section.replace('_', ' ')}"
        telemetry.note(key, f"{rows} are excluded, where {listed(sensor.exclude_when)} is or may be up.")
    return excluded


def quaternions(telemetry: Telemetry, section: str, convention: Quaternion) -> Channel:
    """The rows that hold a rotation, as quaternions x, y, z, w that rotate into the frame."""
    select, unit = convention.select if isinstance(convention, Logged) else None, convention.unit or ""
    logged = telemetry.channel(f"{section}.columns", convention.columns, unit, unit and "rad", select)
    is_rotation = complete(xyzw := convention.as_xyzw(logged.values))
    if not is_rotation.any():
        size = f": their median length is {np.median(length(logged.values)):.3g}" * (len(logged.columns) == 4)
        place = f"{listed(logged.places)}, columns {listed(logged.columns)}"
        raise InputError(
            place, f"no row is a {convention.form}{size}.", f"Check the columns{' and their unit' * bool(unit)}."
        )
    if not is_rotation.all():
        count = counted(int((~is_rotation).sum()), "row")
        telemetry.note(logged.key, f"Left out for holding no {convention.form} in {listed(logged.columns)}: {count}.")
    xyzw = xyzw[is_rotation]
    xyzw = Rotation.from_quat(xyzw).inv().as_quat() if convention.rotates.startswith("frame") else xyzw
    return replace(logged.take(is_rotation), values=xyzw)


def measured_attitude(telemetry: Telemetry, sensor: AttitudeSensor) -> Channel:
    """The attitude sensor's sound rows, as body-to-frame quaternions at the times that they describe."""
    logged = quaternions(telemetry, "attitude_sensor", sensor)
    if is_error_quaternion(logged.time_s, logged.values):
        cause = "the attitude sensor's quaternion jumps and returns to the identity, so it is a pointing error."
        raise MissingChannel(listed(logged.places), cause, "Declare them as error under [pointing].")
    keep = ~excluded_rows(telemetry, "attitude_sensor", sensor, logged)
    repeated = np.r_[False, ~np.diff(logged.values, axis=0).any(axis=1)]
    if MAX_REPEATED_SHARE < repeated.mean() < 0.99:
        telemetry.note(logged.key, "The attitude is logged faster than it is updated, so its repeats are left out.")
        keep &= ~repeated
    if not keep.any():
        raise MissingChannel(listed(logged.places), "every attitude is excluded by a flag.", "Check exclude_when.")
    logged = logged.take(keep)
    body_to_frame = Rotation.from_quat(logged.values) * Rotation.from_matrix(sensor.sensor_to_body).inv()
    time_ns, time_s = logged.time_ns - round(sensor.delay_s * 1e9), logged.time_s - sensor.delay_s
    return replace(logged, time_ns=time_ns, time_s=time_s, values=body_to_frame.as_quat())


def without_wheel_repeats(telemetry: Telemetry, logged: Channel) -> Channel:
    """Drop repeated rows if they come in runs of nearly one length, as when logging outpaces the tachometer.

    A wheel at rest repeats too, but in uneven runs.
    """
    is_new = np.r_[True, np.diff(logged.values, axis=0).any(axis=1)]
    runs = np.diff(np.flatnonzero(is_new))
    if len(runs) < 10 or np.mean(runs >= 2) < 0.9 or np.mean(np.abs(runs - np.median(runs)) <= 1) < 0.9:
        return logged
    telemetry.note(logged.key, "The wheels are logged faster than they are read, so their repeats are left out.")
    return logged.take(is_new)

"""Bringing the other channels to the sample times of an analysis's main sensor."""

import numpy as np

from analysis.arrays import Floats, Mask, length
from analysis.rotations import inverse
from analysis.sampling import follow, follow_attitude, hold, maybe_raised
from ingest.errors import InputError, counted, listed
from pipelines.mission.fields import Logged
from pipelines.mission.sensors import AttitudeSensor
from pipelines.telemetry import Absent, Channel, Telemetry

MOST_QUATERNION_LENGTH_ERROR = 0.02


def companion(telemetry: Telemetry, key: str, column: str) -> Channel:
    """One column that was asked for by name. Going on without it would change the answer, so it must be there."""
    try:
        return telemetry.channel(key, [column])
    except Absent as error:
        raise InputError(error.place, error.cause, error.remedy) from None


def excluded_rows(telemetry: Telemetry, section: str, sensor: Logged, main: Channel) -> Mask:
    """The rows at which any of the sensor's flags may be up."""
    excluded = np.zeros(len(main.time_s), bool)
    key = f"{section}.exclude_when"
    for column in sensor.exclude_when:
        flag = companion(telemetry, key, column)
        telemetry.require_overlap(main, flag, np.isfinite(hold(flag.time_s, flag.values[:, 0], main.time_s)))
        excluded |= maybe_raised(flag.time_s, flag.values[:, 0], main.time_s, margin_s=sensor.exclude_margin_s)
    if excluded.any():
        rows = f"{int(excluded.sum()):,} of {len(excluded):,} rows"
        telemetry.note(key, f"{rows} are excluded, where {listed(sensor.exclude_when)} is or may be up.")
    return excluded


def regressor(telemetry: Telemetry, key: str, column: str, main: Channel) -> tuple[Floats, str]:
    """A column as logged, and its unit if the file states one. One with two levels is a switch, and is held."""
    logged = companion(telemetry, key, column)
    carry = hold if len(np.unique(logged.values)) <= 2 else follow
    values = carry(logged.time_s, logged.values[:, 0], main.time_s)
    telemetry.require_overlap(main, logged, np.isfinite(values))
    return values, logged.unit


def body_to_frame(telemetry: Telemetry, sensor: AttitudeSensor, main: Channel) -> Floats:
    """Matrices from body axes into the sensor's `frame`; NaN where there is no sound attitude."""
    logged = telemetry.channel("attitude_sensor.columns", sensor.columns)
    is_rotation = np.abs(length(logged.values) - 1) < MOST_QUATERNION_LENGTH_ERROR
    if not is_rotation.any():
        cause = f"no row is a unit quaternion: their median length is {np.median(length(logged.values)):.3g}."
        raise InputError(f"{listed(logged.places)}, columns {listed(logged.columns)}", cause, "Check the columns.")
    if not is_rotation.all():
        count = counted(int((~is_rotation).sum()), "row")
        telemetry.note(logged.key, f"{count} of {listed(logged.columns)} hold no unit quaternion, and are left out.")
    sound = logged.take(is_rotation & ~excluded_rows(telemetry, "attitude_sensor", sensor, logged))
    if len(sound.time_s) == 0:
        raise Absent(listed(logged.places), "every attitude is excluded by a flag.", "Check exclude_when.")
    xyzw = sound.values[:, [sensor.order.index(part) for part in "xyzw"]]
    telemetry.require_overlap(main, sound, np.isfinite(hold(sound.time_s, xyzw[:, 0], main.time_s)))
    matrices = follow_attitude(sound.time_s, xyzw, main.time_s)
    return (inverse(matrices) if sensor.rotates.startswith("frame") else matrices) @ sensor.sensor_to_body.T

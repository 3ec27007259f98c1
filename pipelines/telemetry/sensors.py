"""Each sensor's channel, read and screened once. A sensor that the mission file does not declare gives None."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from analysis.arrays import Floats, Mask
from analysis.filtering.signal import saturated
from ingest.errors import InputError
from pipelines.mission.sensors import Magnetometer
from pipelines.mission.value_types import Logged
from pipelines.telemetry.channel import Channel
from pipelines.telemetry.onboard import OnBoardCorrection
from pipelines.telemetry.once import once
from pipelines.telemetry.screening import excluded_rows, measured_attitude, quaternions
from pipelines.telemetry.source import Telemetry


@dataclass(frozen=True, eq=False)
class MagnetometerReadings:
    """`logged` is in nT as it came down. `raw_nT` is in sensor axes, with any correction on board undone.

    `excluded` marks the rows at which a flag may be up.
    """

    logged: Channel
    raw_nT: Floats
    excluded: Mask


class Sensors:
    """Channels hold the rows inside the run's span, except the quaternions, which keep a margin for interpolation.

    A declared sensor whose columns are not there raises Absent.
    """

    def __init__(self, telemetry: Telemetry, corrections: Mapping[str, OnBoardCorrection]) -> None:
        self._telemetry, self._corrections, self._mission = telemetry, corrections, telemetry.mission_file.mission

    def magnetometer(self, sensor: Magnetometer) -> MagnetometerReadings:
        return self._magnetometer(self._mission.magnetometer.index(sensor))

    @once
    def gyro(self) -> Channel | None:
        """The rate in rad/s and body axes, with any correction on board undone; NaN where flagged or saturated."""
        if (section := self._mission.gyro) is None:
            return None
        telemetry = self._telemetry
        logged = telemetry.in_span(telemetry.channel("gyro.columns", section.columns, section.unit, "rad/s"))
        if (at_rail := saturated(logged.values)).any():
            telemetry.note("gyro.columns", f"The gyro is saturated in {at_rail.sum():,} rows, which are left out.")
        excluded = excluded_rows(telemetry, "gyro", section, logged) | at_rail
        if section.mounting and section.onboard and section.onboard.applied:
            telemetry.note("gyro.onboard", "Gyro readings that went through the values on board count as in body axes.")
        in_body = self._corrections["attitude"].undo(logged, logged.values @ section.sensor_to_body.T)
        return replace(logged, values=np.where(excluded[:, None], np.nan, in_body))

    @once
    def attitude_sensor(self) -> Channel | None:
        """Quaternions (x, y, z, w) from body axes into the sensor's declared frame, with `delay_s` taken off."""
        section = self._mission.attitude_sensor
        return measured_attitude(self._telemetry, section) if section else None

    @once
    def guidance(self) -> Channel | None:
        """The commanded attitude, as quaternions (x, y, z, w) from body axes into its declared frame."""
        section = self._mission.guidance
        return quaternions(self._telemetry, "guidance", section) if section else None

    @once
    def sun_sensors(self) -> Channel | None:
        """Each cell's reading as a share of its peak; NaN where flagged."""
        if (section := self._mission.sun_sensors) is None:
            return None
        for key in ("peak", "noise"):
            if len(getattr(section, key) or [0]) not in (1, len(section.columns)):
                place = self._telemetry.mission_file.at(f"sun_sensors.{key}")
                raise InputError(place, "it does not fit the columns.", "Give one number, or one for each.")
        logged = self._screened("sun_sensors", section, self._telemetry.channel("sun_sensors.columns", section.columns))
        return replace(logged, values=logged.values / section.peak)

    @once
    def horizon_sensor(self) -> Channel | None:
        """Roll and pitch in rad; NaN where flagged."""
        if (section := self._mission.horizon_sensor) is None:
            return None
        logged = self._telemetry.channel("horizon_sensor.columns", section.columns, section.unit, "rad")
        return self._screened("horizon_sensor", section, logged)

    @once
    def _magnetometer(self, index: int) -> MagnetometerReadings:
        telemetry, sensor = self._telemetry, self._mission.magnetometer[index]
        logged = telemetry.in_span(telemetry.channel("magnetometer.columns", sensor.columns, sensor.unit, "nT"))
        raw_nT = self._corrections[sensor.analysis_name].undo(logged)
        return MagnetometerReadings(logged, raw_nT, excluded_rows(telemetry, "magnetometer", sensor, logged))

    def _screened(self, name: str, section: Logged, logged: Channel) -> Channel:
        logged = self._telemetry.in_span(logged)
        excluded = excluded_rows(self._telemetry, name, section, logged)
        return replace(logged, values=np.where(excluded[:, None], np.nan, logged.values))

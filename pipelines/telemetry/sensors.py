"""Each sensor's channel, read and screened once. A sensor that the mission file does not declare gives None."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from analysis.arrays import Floats, Mask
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

    `excluded` marks the rows that are damaged, or at which a flag may be up.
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
        """The rate in rad/s and body axes, with any correction on board undone; NaN where flagged or damaged."""
        if (section := self._mission.gyro) is None:
            return None
        telemetry = self._telemetry
        logged, excluded = self._read("gyro", section, section.columns, section.unit, "rad/s")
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
        logged = self._blanked("sun_sensors", section, section.columns)
        return replace(logged, values=logged.values / section.peak)

    @once
    def horizon_sensor(self) -> Channel | None:
        """Roll and pitch in rad; NaN where flagged."""
        if (section := self._mission.horizon_sensor) is None:
            return None
        return self._blanked("horizon_sensor", section, section.columns, section.unit, "rad")

    @once
    def _magnetometer(self, index: int) -> MagnetometerReadings:
        sensor = self._mission.magnetometer[index]
        logged, excluded = self._read("magnetometer", sensor, sensor.columns, sensor.unit, "nT")
        return MagnetometerReadings(logged, self._corrections[sensor.analysis_name].undo(logged), excluded)

    def _read(self, name: str, section: Logged, columns: Sequence[str], unit: str, target: str) -> tuple[Channel, Mask]:
        """A sensor's rows in the span, and which of them are damaged or flagged."""
        screened = self._telemetry.screened(f"{name}.columns", columns, unit, target, section.select)
        logged = self._telemetry.in_span(screened.rows)
        return logged, excluded_rows(self._telemetry, name, section, logged) | screened.damaged_at(logged)

    def _blanked(self, name: str, section: Logged, columns: Sequence[str], unit: str = "", target: str = "") -> Channel:
        logged, excluded = self._read(name, section, columns, unit, target)
        return replace(logged, values=np.where(excluded[:, None], np.nan, logged.values))

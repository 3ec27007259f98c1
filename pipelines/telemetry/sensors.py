"""Each sensor's channel, read and screened once. A sensor that the mission file does not declare gives None."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from analysis.arrays import Floats, Mask, complete
from analysis.arrays import unit as unit_vectors
from analysis.estimation.averaging import rates_at_middles
from analysis.models.fine_sun_sensor import sun_vectors
from analysis.sampling import typical_step_s
from ingest.errors import InputError, listed
from ingest.times.stamps import SECOND_NS
from pipelines.mission.sensors import AttitudeSensor, FineSunSensor, Gyro, Magnetometer
from pipelines.mission.value_types import Logged
from pipelines.telemetry.channel import Channel
from pipelines.telemetry.onboard import OnBoardCorrection
from pipelines.telemetry.once import once
from pipelines.telemetry.screening import excluded_rows, measured_attitude, quaternions
from pipelines.telemetry.source import Telemetry

MAX_INTERVAL_STEPS = 1.5
"""Past this, undoing a gyro's means would mostly amplify its noise."""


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

    def gyro(self, section: Gyro | None = None) -> Channel | None:
        """The rate in rad/s and body axes, with any correction on board undone; NaN where flagged or damaged.

        It is the first gyro's by default. A mean or an increment becomes the rate at the middle of its interval.
        """
        return self._gyro(self._mission.gyros.index(section) if section else 0) if self._mission.gyros else None

    def attitude_sensor(self, section: AttitudeSensor | None = None) -> Channel | None:
        """Quaternions (x, y, z, w) from body axes into the sensor's declared frame, with `delay_s` taken off."""
        return self._attitude_sensor(section) if (section := section or self._mission.attitude_sensor) else None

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
    def fine_sun_sensor(self, section: FineSunSensor) -> Channel:
        """Unit vectors to the Sun in body axes; NaN where flagged, or where it does not see the Sun."""
        logged = self._blanked(
            "fine_sun_sensor", section, section.columns, section.unit or "", "rad" * bool(section.unit)
        )
        # With no Sun in view, one sensor gives zeros and another holds its last reading.
        is_new = logged.values.any(axis=1) & np.r_[True, np.diff(logged.values, axis=0).any(axis=1)]
        given = np.where(is_new[:, None], logged.values, np.nan)
        seen = sun_vectors(given, section.angles) if section.angles else unit_vectors(given)
        is_seen = seen[:, 2] >= np.cos(np.radians(section.half_angle_deg))
        if not is_seen.all():
            rows = f"{int((~is_seen).sum()):,} of {len(is_seen):,} rows of {listed(section.columns)}"
            self._telemetry.note(logged.key, f"{rows} are zeros, repeats, flagged or out of view, and are left out.")
        return replace(logged, values=np.where(is_seen[:, None], seen @ section.sensor_to_body.T, np.nan))

    @once
    def _attitude_sensor(self, section: AttitudeSensor) -> Channel:
        return measured_attitude(self._telemetry, section)

    @once
    def _gyro(self, index: int) -> Channel:
        section, telemetry = self._mission.gyros[index], self._telemetry
        logged, excluded = self._read("gyro", section, section.columns, section.unit, "rad/s")
        if section.mounting and section.onboard and section.onboard.applied:
            telemetry.note("gyro.onboard", "Gyro readings that went through the values on board count as in body axes.")
        in_body = logged.values @ section.sensor_to_body.T
        in_body = in_body if index else self._corrections["attitude"].undo(logged, in_body)
        in_body[excluded] = np.nan
        if not (interval_s := section.interval_s):
            return replace(logged, values=in_body)
        if len(logged.time_s) > 1 and interval_s > MAX_INTERVAL_STEPS * (step_s := typical_step_s(logged.time_s)):
            cause = f"it is {interval_s:g} s, and the rows are only {step_s:g} s apart."
            remedy = "Give the time that one row covers, in seconds. Means that overlap further cannot be undone."
            raise InputError(telemetry.mission_file.at("gyro.interval_s"), cause, remedy)
        sound = complete(in_body)
        in_body[sound] = rates_at_middles(logged.time_s[sound], in_body[sound], interval_s)
        time_ns, time_s = logged.time_ns - round(section.delay_s * SECOND_NS), logged.time_s - section.delay_s
        return replace(logged, time_ns=time_ns, time_s=time_s, values=in_body)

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

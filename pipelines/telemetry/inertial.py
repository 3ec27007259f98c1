"""Attitudes and reference vectors in one inertial frame: GCRS, or on a bench the laboratory's."""

from dataclasses import replace
from typing import Literal

import numpy as np
from scipy.spatial.transform import Rotation

from analysis import HorizonSamples, SunSamples
from analysis.arrays import Floats, complete, length
from analysis.estimation.observations import FineSunSamples
from analysis.models.sun_sensor import FULL_SUN, sunlight
from analysis.rotations import inverse
from ingest.errors import InputError
from pipelines.mission.sensors import AttitudeSensor, FineSunSensor
from pipelines.telemetry.channel import Channel
from pipelines.telemetry.environment import Environment, EnvironmentAt, Frame
from pipelines.telemetry.once import once
from pipelines.telemetry.reference_field import EARTH_FRAMES, reference_field_at
from pipelines.telemetry.sensors import Sensors
from pipelines.telemetry.source import Telemetry


class Inertial:
    """`clock_offset_s` is added to every channel's stamps before the environment is looked up."""

    def __init__(self, telemetry: Telemetry, environment: Environment, sensors: Sensors, clock_offset_s: float) -> None:
        self._telemetry, self._environment, self._sensors = telemetry, environment, sensors
        self._mission = mission = telemetry.mission_file.mission
        self.clock_offset_s = clock_offset_s
        self.is_lab = mission.is_in_lab_frame
        self.is_on_orbit = mission.orbit is not None and not self.is_lab and telemetry.dated

    @once
    def environment_at(self, channel: Channel) -> EnvironmentAt:
        return self._environment.at(channel.shifted_time(self.clock_offset_s))

    def position_m(self, channel: Channel) -> Floats:
        """The position in GCRS at a channel's rows, which the orbit must cover."""
        self._environment.require_coverage(channel)
        return self.environment_at(channel).position_m("gcrs")

    @once
    def field_nT(self, channel: Channel, *, is_sample: bool = False) -> Floats | None:
        """The reference field at a channel's rows; None if its direction is not known in the inertial frame."""
        if not self._mission.has_reference_field:
            return None
        environment = self.environment_at(channel)  # first, so that the model field at these times is kept
        field = reference_field_at(self._telemetry, self._environment, channel, is_sample=is_sample)
        vector_nT = field.at(self.clock_offset_s if field.has_own_clock else 0.0)
        if field.frame == ("lab" if self.is_lab else "gcrs"):
            return vector_nT
        frame = next((known for known in EARTH_FRAMES if known == field.frame), None)
        if frame is None or self.is_lab or not self._telemetry.dated:
            return None
        return environment.in_frame(vector_nT, frame, "gcrs")

    def from_gcrs(self, channel: Channel, frame: Frame) -> Floats:
        """The rotation matrices from GCRS into another frame, at a channel's rows."""
        if not self._telemetry.dated:
            cause = f"the telemetry has no dates, so the orientation of frame {frame} is not known."
            raise InputError(self._telemetry.mission_file.at(channel.key), cause, "Give since under [[source]].")
        return self.environment_at(channel).from_gcrs(frame)

    @once
    def attitude_sensor(self, other: AttitudeSensor | None = None) -> Channel | None:
        """An attitude sensor's body-to-inertial quaternions inside the span, if its frame can be related to ours."""
        section, logged = other or self._mission.attitude_sensor, self._sensors.attitude_sensor(other)
        return self._to_inertial(self._telemetry.in_span(logged), section.frame) if section and logged else None

    @once
    def guidance(self) -> Channel | None:
        """The commanded body-to-inertial quaternions, if their frame can be related to ours."""
        section, logged = self._mission.guidance, self._sensors.guidance()
        return self._to_inertial(logged, section.frame) if section and logged else None

    @once
    def sun_sensors(self) -> SunSamples | None:
        """The sun sensors' readings with the sunlight that they should see; None if there is no dated orbit."""
        section = self._mission.sun_sensors
        if not section or not self._can_use_sun_and_horizon() or not (logged := self._sensors.sun_sensors()):
            return None
        position_m, environment = self.position_m(logged), self.environment_at(logged)
        return SunSamples(
            time_s=logged.time_s,
            shares=logged.values,
            normals=np.array(section.normals) @ section.sensor_to_body.T,
            sunlight=sunlight(environment.to_sun_gcrs_m, environment.sunlit),
            position_m=position_m,
            half_angle_rad=np.radians(section.half_angle_deg),
            noise=None if section.noise is None else np.divide(section.noise, section.peak),
            relative_noise=section.relative_noise,
        )

    @once
    def horizon_sensor(self) -> HorizonSamples | None:
        """The horizon sensor's angles with the spacecraft's position; None if there is no dated orbit."""
        section = self._mission.horizon_sensor
        if not section or not self._can_use_sun_and_horizon() or not (logged := self._sensors.horizon_sensor()):
            return None
        return HorizonSamples(
            time_s=logged.time_s,
            roll_pitch_rad=logged.values,
            position_m=self.position_m(logged),
            noise_rad=section.noise_rad,
            sensor_to_body=section.sensor_to_body,
            offset_sigma_rad=section.offset_sigma_rad,
        )

    @once
    def fine_sun_sensor(self, section: FineSunSensor) -> FineSunSamples | None:
        """Its vectors with the sunlight that it should see; None if there is no dated orbit or it never saw the Sun."""
        if not self._can_use_sun_and_horizon():
            return None
        self._environment.require_coverage(logged := self._sensors.fine_sun_sensor(section))
        environment = self.environment_at(logged)
        light = sunlight(environment.to_sun_gcrs_m, environment.sunlit)
        if not np.any(complete(logged.values) & (length(light) > FULL_SUN)):
            return None
        return FineSunSamples(
            time_s=logged.time_s,
            sun_body=logged.values,
            sunlight=light,
            noise_rad=section.noise_rad,
            misalignment_sigma_rad=section.misalignment_sigma_rad,
        )

    def _can_use_sun_and_horizon(self) -> bool:
        if not self.is_on_orbit:
            self._telemetry.note("orbit", "The sun and horizon sensors are not used, since they need a dated orbit.")
        return self.is_on_orbit

    def _to_inertial(self, logged: Channel, frame: Frame | Literal["lab"]) -> Channel | None:
        """Rotate quaternions into the inertial frame; None if just one of the two frames is a laboratory's."""
        if (frame == "lab") != self.is_lab:
            return None
        if frame == "lab" or frame == "gcrs":
            return logged
        to_gcrs = inverse(self.from_gcrs(logged, frame))
        logged = logged.take(known := complete(to_gcrs))
        return replace(
            logged, values=(Rotation.from_matrix(to_gcrs[known]) * Rotation.from_quat(logged.values)).as_quat()
        )

"""The channels that the attitude, the inertia and the dipole need, in one inertial frame: GCRS, or the laboratory's."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy.spatial.transform import Rotation

from analysis.arrays import Floats, Times, complete
from analysis.filtering.signal import saturated
from analysis.filtering.terms import LEAST_SIGMAS
from analysis.results import Verdict
from analysis.rotations import inverse
from ingest.errors import InputError
from pipelines.mission.sensors import Gyro
from pipelines.steps.context import Context
from pipelines.telemetry.environment import Frame
from pipelines.telemetry.onboard import uncorrected
from pipelines.telemetry.reference_field import EARTH_FRAMES, has_reference, known_field, shifted_time
from pipelines.telemetry.resampling import excluded_rows, measured_attitude
from pipelines.telemetry.source import Channel


@dataclass(frozen=True)
class Inertial:
    """`clock_offset_s` is what a good calibration found, if that is clearly not zero, and holds for every channel."""

    context: Context
    is_lab: bool
    clock_offset_s: float

    @classmethod
    def of(cls, context: Context) -> "Inertial":
        sensor, field = context.mission.measuring_attitude_sensor, context.mission.field
        field_is_lab = field.frame == "lab" or field.site is not None
        good = (outcome.result for outcome in context.earlier.values() if outcome.result.verdict == Verdict.GOOD)
        found = (result.parameters["clock_offset"] for result in good if "clock_offset" in result.parameters)
        offsets = [float(offset.value) for offset in found if abs(offset.value) > LEAST_SIGMAS * offset.sigma]
        return cls(
            context,
            sensor.frame == "lab" if sensor else field_is_lab,
            [*offsets, 0.0][0],
        )

    @property
    def is_on_orbit(self) -> bool:
        return self.context.mission.orbit is not None and not self.is_lab and self.context.telemetry.dated

    def true_time(self, channel: Channel) -> Times:
        return shifted_time(channel, self.clock_offset_s)

    def gyro(self, section: Gyro) -> Channel:
        """In body axes, with any correction on board undone; NaN where a flag excludes it or it is saturated."""
        telemetry = self.context.telemetry
        logged = telemetry.in_span(telemetry.channel("gyro.columns", section.columns, section.unit, "rad/s"))
        if (at_rail := saturated(logged.values)).any():
            telemetry.note("gyro.columns", f"The gyro is saturated in {at_rail.sum():,} rows, which are left out.")
        excluded = excluded_rows(telemetry, "gyro", section, logged) | at_rail
        board = self.context.on_board["attitude"]
        if section.mounting and board.offer.applied:
            telemetry.note("gyro.onboard", "Gyro readings that went through the values on board count as in body axes.")
        in_body = uncorrected(self.context, board, logged, logged.values @ section.sensor_to_body.T)
        return replace(logged, values=np.where(excluded[:, None], np.nan, in_body))

    def tracker(self) -> Channel | None:
        """The attitude sensor's body-to-frame quaternions, if there is one and its frame can be placed."""
        sensor, telemetry = self.context.mission.attitude_sensor, self.context.telemetry
        return self.attitude(telemetry.in_span(measured_attitude(telemetry, sensor)), sensor.frame) if sensor else None

    def attitude(self, logged: Channel, frame: Frame | Literal["lab"]) -> Channel | None:
        """Quaternions into `frame` as quaternions into ours; None if one is a laboratory's and the other is not."""
        if (frame == "lab") != self.is_lab:
            return None
        if frame == "lab" or frame == "gcrs":
            return logged
        to_gcrs = inverse(self.from_gcrs(logged, frame))
        logged = logged.take(known := complete(to_gcrs))
        return replace(
            logged, values=(Rotation.from_matrix(to_gcrs[known]) * Rotation.from_quat(logged.values)).as_quat()
        )

    def from_gcrs(self, channel: Channel, frame: Frame) -> Floats:
        """Matrices into another frame, at a channel's rows."""
        if not self.context.telemetry.dated:
            cause = f"the telemetry has no dates, so frame {frame} cannot be placed."
            raise InputError(self.context.mission_file.at(channel.key), cause, "Give since under [[source]].")
        time, surroundings = self.true_time(channel), self.context.surroundings
        return np.stack(
            [surroundings.in_frame(np.tile(axis, (len(time), 1)), time, "gcrs", frame) for axis in np.eye(3)], -1
        )

    def field_nT(self, channel: Channel, *, is_sample: bool = False) -> Floats | None:
        """The reference field at a channel's rows; None if its direction is not known in our frame."""
        if not has_reference(self.context):
            return None
        field = known_field(self.context, channel, is_sample=is_sample)
        vector_nT = field.at(self.clock_offset_s if field.has_own_clock else 0.0)
        if field.frame == ("lab" if self.is_lab else "gcrs"):
            return vector_nT
        frame = next((known for known in EARTH_FRAMES if known == field.frame), None)
        if frame is None or self.is_lab or not self.context.telemetry.dated:
            return None
        return self.context.surroundings.in_frame(vector_nT, self.true_time(channel), frame, "gcrs")

    def position_m(self, channel: Channel) -> Floats:
        self.context.surroundings.follow_orbit(channel)
        return self.context.surroundings.position_m(self.true_time(channel), "gcrs")

"""The sensors' channels as declared, and the means to sample them at a few hundred times."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import product
from typing import TypeVar

import numpy as np
from scipy.spatial.transform import Rotation

from analysis.arrays import Floats, complete
from analysis.held_out import random_subset
from analysis.rotations import as_matrices, inverse, split_polar
from analysis.sampling import GAP_STEPS, typical_step_s
from ingest.errors import InputError
from ingest.times.stamps import SECOND_NS
from pipelines.checks.alternatives import line
from pipelines.mission.sensors import AttitudeSensor, Magnetometer
from pipelines.telemetry.channel import Channel, MissingChannel
from pipelines.telemetry.environment import Frame
from pipelines.telemetry.inertial import Inertial
from pipelines.telemetry.measurements import Measurements

SAMPLES = 300
ORBIT_FRAMES: tuple[Frame, ...] = ("gcrs", "teme", "itrs", "orbit")
Found = TypeVar("Found")


@dataclass(frozen=True, eq=False)
class Signal:
    """A channel's complete rows, which can be interpolated but not across a gap."""

    time_s: Floats
    values: Floats

    @classmethod
    def of(cls, channel: Channel) -> "Signal | None":
        sound = complete(channel.values)
        return cls(channel.time_s[sound], channel.values[sound]) if sound.sum() > 10 else None

    @cached_property
    def step_s(self) -> float:
        return typical_step_s(self.time_s)

    def some_times_s(self, count: int = SAMPLES) -> Floats:
        return np.asarray(self.time_s[random_subset(np.arange(len(self.time_s)), count)])

    def at(self, time_s: Floats) -> Floats:
        """Interpolate linearly; NaN in a gap. `time_s` may have any shape."""
        before, after, share = self._around(time_s)
        return np.asarray(self.values[before] * (1 - share[..., None]) + self.values[after] * share[..., None])

    def quaternions_at(self, time_s: Floats) -> Floats:
        """Interpolate quaternions linearly, without normalising them."""
        before, after, share = self._around(time_s)
        sign = np.sign(np.sum(self.values[before] * self.values[after], axis=-1))
        return np.asarray(self.values[before] * (1 - share[..., None]) + self.values[after] * (sign * share)[..., None])

    def _around(self, time_s: Floats) -> tuple[np.ndarray, np.ndarray, Floats]:
        after = np.clip(np.searchsorted(self.time_s, time_s), 1, len(self.time_s) - 1)
        step_s = self.time_s[after] - self.time_s[after - 1]
        share = (time_s - self.time_s[after - 1]) / step_s
        is_known = (share >= 0) & (share <= 1) & ((step_s <= GAP_STEPS * self.step_s) | (share % 1 == 0))
        return after - 1, after, np.where(is_known, share, np.nan)


@dataclass(frozen=True, eq=False)
class AttitudeConventions:
    """Body-to-frame matrices at some times, as declared and under each other convention, by its key and line."""

    declared: Floats
    others: list[tuple[str, str, Floats]]


@dataclass(frozen=True)
class SampledSensors:
    """The sensors as the check takes them. One that is missing is None; so is an unreadable one, unless `is_strict`."""

    measurements: Measurements
    is_strict: bool

    def attempt(self, fetch: Callable[[], Found]) -> Found | None:
        try:
            return fetch()
        except MissingChannel:
            return None
        except InputError:
            if self.is_strict:
                raise
            return None  # the analysis that needs it will say why

    @property
    def inertial(self) -> Inertial:
        return self.measurements.inertial(0.0)

    def channel_at(self, time_s: Floats) -> Channel:
        """A channel with no values at these rising times, for looking up the environment."""
        time_ns = self.measurements.telemetry.span_ns[0] + np.rint(time_s * SECOND_NS).astype(np.int64)
        return Channel("source", (), time_ns, time_s, np.zeros((len(time_s), 3)), "", ())

    @cached_property
    def gyro(self) -> Signal | None:
        logged = self.attempt(self.measurements.sensors.gyro)
        return Signal.of(logged) if logged else None

    @cached_property
    def magnetometers(self) -> list[tuple[Magnetometer, Signal]]:
        """Each magnetometer's readings, in body axes but not calibrated."""

        def read(sensor: Magnetometer) -> Signal | None:
            readings = self.measurements.sensors.magnetometer(sensor)
            matrix = self.measurements.on_board[sensor.analysis_name].current_values["matrix"]
            in_body = readings.raw_nT @ split_polar(matrix)[0].T
            in_body[readings.excluded] = np.nan
            return Signal.of(replace(readings.logged, values=in_body))

        found = ((sensor, self.attempt(partial(read, sensor))) for sensor in self.measurements.mission.magnetometer)
        return [(sensor, signal) for sensor, signal in found if signal]

    @cached_property
    def tracker(self) -> Signal | None:
        """Body-to-frame quaternions in the sensor's own frame."""
        sensor = self.measurements.mission.measuring_attitude_sensor
        logged = self.attempt(self.measurements.sensors.attitude_sensor) if sensor else None
        return Signal.of(logged) if logged else None

    def attitudes(
        self, sensor: AttitudeSensor, tracker: Signal, time_s: Floats, *, shift_s: float | None = None
    ) -> AttitudeConventions:
        """The attitude in the inertial frame at rising times, under each convention.

        If `shift_s` is given, it is added to the stamps and only the declared convention is used.
        """
        xyzw = tracker.quaternions_at(time_s - (shift_s or 0.0))
        to_body, frames = sensor.sensor_to_body, self._frames(sensor, time_s)
        declared = as_matrices(xyzw)
        if shift_s is not None:
            return AttitudeConventions(frames[sensor.frame] @ declared, [])
        # Back to the numbers as logged.
        known, is_inverse = complete(xyzw), sensor.rotates.startswith("frame")
        logged, rotation = (
            np.full((len(xyzw), len(sensor.columns)), np.nan),
            Rotation.from_matrix(declared[known] @ to_body),
        )
        logged[known] = sensor.as_logged(rotation.inv() if is_inverse else rotation)
        others, words = [], sensor.rotates.split("_to_")
        for reading, inverted, frame in product([{}, *sensor.other_readings()], (False, True), frames):
            suggestion = {
                **reading,
                "rotates": "_to_".join(words if inverted == is_inverse else words[::-1]),
                "frame": frame,
            }
            changed = {key: value for key, value in suggestion.items() if value != getattr(sensor, key)}
            if changed and ("frame" not in changed or len(changed) == 1):
                matrices = as_matrices(sensor.model_copy(update=reading).as_xyzw(logged))
                lines = " and ".join(line("attitude_sensor", *pair) for pair in changed.items())
                matrices = frames[frame] @ (inverse(matrices) if inverted else matrices) @ to_body.T
                key = next(iter(changed)).replace("euler", "order")
                others.append((f"attitude_sensor.{key}", lines, matrices))
        return AttitudeConventions(frames[sensor.frame] @ declared, others)

    def _frames(self, sensor: AttitudeSensor, time_s: Floats) -> dict[str, Floats]:
        """The matrices into the inertial frame from each frame that the quaternion could be in."""
        if sensor.frame == "lab" or not self.measurements.telemetry.dated:
            return {sensor.frame: np.eye(3)}
        at, frames = self.channel_at(time_s), (f for f in ORBIT_FRAMES if f != "orbit" or self.inertial.is_on_orbit)
        found = {frame: self.attempt(partial(self.inertial.from_gcrs, at, frame)) for frame in frames}
        return {sensor.frame: np.full((3, 3), np.nan)} | {f: inverse(m) for f, m in found.items() if m is not None}


def rotations_between(first: Floats, second: Floats) -> Floats:
    """Rotation vectors in body axes, between attitude matrices. NaN passes through."""
    steps, rotations = inverse(first) @ second, np.full((len(first), 3), np.nan)
    if (known := complete(steps)).any():
        rotations[known] = Rotation.from_matrix(steps[known]).as_rotvec()
    return rotations


def spans_s(signal: Signal, longest_s: float, rate_rad_s: float) -> Iterator[Floats]:
    """The starts and ends of some intervals, long enough to rise above the noise but of under 0.3 rad of rotation."""
    rows = int(np.clip(min(longest_s, 0.3 / (rate_rad_s + 1e-12)) / signal.step_s, 1, len(signal.time_s) // 30 + 1))
    first = random_subset(np.arange(len(signal.time_s) - rows), SAMPLES)
    first = first[signal.time_s[first + rows] - signal.time_s[first] < 2 * (rows + 1) * signal.step_s]
    yield from (signal.time_s[first], signal.time_s[first + rows])

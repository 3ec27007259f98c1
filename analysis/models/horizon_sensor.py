"""A horizon sensor, which reads the nadir's direction as a roll and a pitch.

In the sensor's axes, `nadir = (-sin pitch, sin roll cos pitch, cos roll cos pitch)`.
"""

from abc import abstractmethod

import numpy as np

from analysis.arrays import Floats, crossed, skew, unit
from analysis.models.base import BodyState, Jacobians, Linearised, SensorModel, Surroundings
from analysis.models.parameters import Drift, Values, parameter

HORIZON_OFFSET_RAD = 0.0015
"""What the Earth's flattening does to each angle, RMS round a low polar orbit. At worst it does twice that."""


def roll_and_pitch_rad(nadir: Floats) -> Floats:
    x, y, z = unit(nadir).T
    return np.column_stack([np.arctan2(y, z), -np.arcsin(x)])


def nadir_and_across(roll_pitch_rad: Floats) -> Floats:
    """(n, 3, 3): the nadir, and the directions in which roll and pitch move it."""
    (sin_roll, sin_pitch), (cos_roll, cos_pitch) = np.sin(roll_pitch_rad.T), np.cos(roll_pitch_rad.T)
    nadir = np.column_stack([-sin_pitch, sin_roll * cos_pitch, cos_roll * cos_pitch])
    by_roll = np.column_stack([0 * sin_roll, cos_roll, -sin_roll])
    return np.stack([nadir, by_roll, np.cross(nadir, by_roll)], axis=1)


class TwoAngleSensor(SensorModel):
    """A sensor that reads one direction as a roll and a pitch in its own axes."""

    sensor_to_body: Floats

    @abstractmethod
    def known(self, surroundings: Surroundings) -> Floats:
        """That direction in the inertial frame."""

    def angles(self, seen: Linearised) -> Linearised:
        """Of a unit vector in body axes."""
        angles_rad = roll_and_pitch_rad(seen.value @ self.sensor_to_body)

        def jacobians() -> Jacobians:
            by_seen = nadir_and_across(angles_rad)[:, 1:] @ self.sensor_to_body.T
            by_seen[:, 0] /= np.maximum(np.cos(angles_rad[:, 1:]), 0.05)
            return seen.chained(by_seen)

        return Linearised(angles_rad, jacobians)

    def residual(self, readings: Floats, predicted: Floats) -> Floats:
        return (readings - predicted + np.pi) % (2 * np.pi) - np.pi

    def direction(self, values: Values, readings: Floats, surroundings: Surroundings) -> tuple[Floats, Floats]:
        return nadir_and_across(readings)[:, 0] @ self.sensor_to_body.T, self.known(surroundings)


class HorizonSensor(TwoAngleSensor):
    """Its offset is an error that no number of readings averages out, so it is considered. It may also drift."""

    name = "horizon_sensor"

    def __init__(
        self, sensor_to_body: Floats, *, offset_sigma_rad: float = HORIZON_OFFSET_RAD, drift: Drift | None = None
    ) -> None:
        self.sensor_to_body = sensor_to_body
        self.parameters = (
            parameter("horizon_sensor.offset", "rad", np.zeros(3), offset_sigma_rad, considered=True, drift=drift),
        )

    def predict(self, values: Values, state: BodyState) -> Linearised:
        nadir = state.to_body(Linearised(unit(self.known(state.surroundings)), dict))
        seen = nadir.value + crossed(nadir.value, values["horizon_sensor.offset"])
        return self.angles(Linearised(seen, lambda: {"horizon_sensor.offset": skew(nadir.value), **nadir.jacobians()}))

    def known(self, surroundings: Surroundings) -> Floats:
        return -surroundings.vectors["position_m"]

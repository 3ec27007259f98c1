"""A horizon sensor, which reads the nadir's direction as a roll and a pitch.

In the sensor's axes, `nadir = (-sin pitch, sin roll cos pitch, cos roll cos pitch)`.
"""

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


class HorizonSensor(SensorModel):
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
        nadir = state.to_body(Linearised(-unit(state.surroundings.vectors["position_m"]), dict))
        sensor_to_body, seen = self.sensor_to_body, nadir.value + crossed(nadir.value, values["horizon_sensor.offset"])
        angles_rad = roll_and_pitch_rad(seen @ sensor_to_body)

        def jacobians() -> Jacobians:
            by_nadir = nadir_and_across(angles_rad)[:, 1:] @ sensor_to_body.T
            by_nadir[:, 0] /= np.maximum(np.cos(angles_rad[:, 1:]), 0.05)
            return {"horizon_sensor.offset": by_nadir @ skew(nadir.value), **nadir.chained(by_nadir)}

        return Linearised(angles_rad, jacobians)

    def residual(self, readings: Floats, predicted: Floats) -> Floats:
        return (readings - predicted + np.pi) % (2 * np.pi) - np.pi

    def direction(self, values: Values, readings: Floats, surroundings: Surroundings) -> tuple[Floats, Floats]:
        return nadir_and_across(readings)[:, 0] @ self.sensor_to_body.T, -surroundings.vectors["position_m"]

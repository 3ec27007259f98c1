"""A fine sun sensor, which gives the Sun's direction: `sunlight = rotation(misalignment) mounting reading`."""

from typing import Literal

import numpy as np

from analysis.arrays import Floats, skew, unit
from analysis.models.base import BodyState, Jacobians, Linearised, Surroundings
from analysis.models.horizon_sensor import TwoAngleSensor
from analysis.models.parameters import Drift, Values, parameter
from analysis.rotations import right_jacobian, rotation_matrix

SunAngles = Literal["tangents", "azimuth_elevation", "azimuth_zenith"]


def sun_vectors(angles_rad: Floats, convention: SunAngles) -> Floats:
    """Unit vectors in the sensor's axes, with +z its boresight; NaN where an angle is outside its range.

    tangents: atan(x / z) and atan(y / z). An azimuth runs from +x towards +y, an elevation from their plane
    towards +z, and a zenith angle from +z.
    """
    first, second = angles_rad.T
    if convention == "tangents":
        vectors = np.column_stack([np.tan(first), np.tan(second), np.ones(len(first))])
        return np.where(np.all(np.abs(angles_rad) < np.pi / 2, axis=1)[:, None], unit(vectors), np.nan)
    elevation = second if convention == "azimuth_elevation" else np.pi / 2 - second
    vectors = np.column_stack([np.cos(first) * np.cos(elevation), np.sin(first) * np.cos(elevation), np.sin(elevation)])
    return np.where(((np.abs(elevation) <= np.pi / 2) & (np.abs(first) <= 2 * np.pi))[:, None], vectors, np.nan)


class FineSunSensor(TwoAngleSensor):
    """Its readings are the Sun's roll and pitch in any axes, which `sensor_to_body` takes into the nominal body's."""

    def __init__(
        self, name: str, sensor_to_body: Floats, *, misalignment_sigma_rad: float, drift: Drift | None = None
    ) -> None:
        self.name, self.sensor_to_body = name, sensor_to_body
        self.parameters = (
            parameter(f"{name}.misalignment", "rad", np.zeros(3), misalignment_sigma_rad),
            parameter(f"{name}.slow_error", "rad", np.zeros(2), 0.0, drift=drift),
        )

    def predict(self, values: Values, state: BodyState) -> Linearised:
        misalignment, slow_error = (spec.name for spec in self.parameters)
        sun, rotation = state.to_body(Linearised(unit(self.known(state.surroundings)), dict)), values[misalignment]
        seen = sun.value @ (to_body := rotation_matrix(rotation))

        def by_seen() -> Jacobians:
            return {misalignment: skew(seen) @ right_jacobian(rotation), **sun.chained(to_body.T)}

        angles = self.angles(Linearised(seen, by_seen))
        return Linearised(angles.value + values[slow_error], lambda: {slow_error: np.eye(2), **angles.jacobians()})

    def known(self, surroundings: Surroundings) -> Floats:
        return surroundings.vectors["sunlight"]

"""A sensor of the whole attitude, such as a star tracker: the body's attitude, rotated by the sensor's offset."""

import numpy as np

from analysis.arrays import Floats
from analysis.models.base import BodyState, Linearised, SensorModel
from analysis.models.parameters import Drift, Values, parameter
from analysis.rotations import rotated, rotation_vectors


class AttitudeSensor(SensorModel):
    """Its readings are body-to-frame matrices, and its residuals rotation vectors in body axes.

    It defines the body's axes, so no other sensor can show its constant offset. That is considered, not estimated.
    """

    name = "attitude_sensor"

    def __init__(self, *, offset_sigma_rad: float = 0.0, drift: Drift | None = None) -> None:
        self.parameters = (
            parameter("attitude_sensor.offset", "rad", np.zeros(3), offset_sigma_rad, considered=True, drift=drift),
        )

    def predict(self, values: Values, state: BodyState) -> Linearised:
        offset_rad = np.broadcast_to(values["attitude_sensor.offset"], state.rate_rad_s.shape)
        return Linearised(
            rotated(state.body_to_frame, offset_rad),
            lambda: {"attitude": np.eye(3), "attitude_sensor.offset": np.eye(3)},
        )

    def residual(self, readings: Floats, predicted: Floats) -> Floats:
        return rotation_vectors(predicted, readings)

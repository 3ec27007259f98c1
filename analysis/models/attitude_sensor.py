"""A sensor of the whole attitude, such as a star tracker: the body's attitude, rotated by the sensor's offset."""

import numpy as np

from analysis.arrays import Floats
from analysis.models.base import BodyState, Jacobians, Linearised, SensorModel
from analysis.models.parameters import Drift, Values, parameter
from analysis.rotations import inverse, right_jacobian, rotated, rotation_vectors


class AttitudeSensor(SensorModel):
    """Its readings are body-to-frame matrices, and its residuals rotation vectors in body axes.

    The first defines the body's axes, so no other sensor can show its constant offset. That is considered, not
    estimated. Any other has a name of its own, and its offset is a misalignment that is solved for.
    """

    def __init__(
        self, name: str = "attitude_sensor", *, offset_sigma_rad: float = 0.0, drift: Drift | None = None
    ) -> None:
        self.name, is_first = name, name == "attitude_sensor"
        self._offset = f"{name}.offset" if is_first else f"{name}.misalignment"
        self.parameters = (
            parameter(self._offset, "rad", np.zeros(3), offset_sigma_rad, considered=is_first, drift=drift),
        )

    def predict(self, values: Values, state: BodyState) -> Linearised:
        offset_rad = values[self._offset]

        def jacobians() -> Jacobians:
            by_attitude = inverse(rotated(np.eye(3), np.atleast_2d(offset_rad)))
            return {"attitude": by_attitude, self._offset: right_jacobian(offset_rad)}

        return Linearised(rotated(state.body_to_frame, np.broadcast_to(offset_rad, state.rate_rad_s.shape)), jacobians)

    def residual(self, readings: Floats, predicted: Floats) -> Floats:
        return rotation_vectors(predicted, readings)

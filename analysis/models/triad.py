"""A sensor of a vector on three axes, such as a gyro or a magnetometer: `vector = matrix (reading - offset)`."""

from collections.abc import Mapping

import numpy as np

from analysis.arrays import Floats, by_symmetric, skew, symmetric
from analysis.models.base import Jacobians, Linearised, SensorModel, summed
from analysis.models.parameters import ParameterSpec, Values
from analysis.models.regressors import Regression
from analysis.rotations import right_jacobian, rotation_matrix


def calibrated(readings: Floats, matrix: Floats, offset: Floats) -> Floats:
    """The vectors that these readings stand for."""
    return (readings - offset) @ matrix.T


def raw(vectors: Floats, matrix: Floats, offset: Floats) -> Floats:
    """What the sensor reads of these vectors."""
    return np.asarray(vectors @ np.linalg.pinv(matrix).T + offset)


class Triad(SensorModel):
    """Its matrix is `rotation(misalignment) @ mounting @ symmetric(scale)`, and its offset a bias with regressors.

    `scale` has the six entries of a symmetric matrix: the scale factors and the axes' non-orthogonality.
    """

    def __init__(
        self,
        bias: ParameterSpec,
        scale: ParameterSpec,
        misalignment: ParameterSpec,
        regressors: Mapping[str, Floats] | None = None,
        mounting: Floats | None = None,
    ) -> None:
        self.offset = Regression(self.name, bias, regressors or {})
        self.mounting = np.eye(3) if mounting is None else mounting
        self.parameters = (*self.offset.parameters, scale, misalignment)
        self._scale, self._misalignment = scale.name, misalignment.name

    def matrix(self, values: Values) -> Floats:
        return rotation_matrix(values[self._misalignment]) @ self.mounting @ symmetric(values[self._scale])

    def reading(self, values: Values, vector_body: Linearised, logged: Mapping[str, Floats]) -> Linearised:
        centred, offset = self.centred(values, vector_body), self.offset.at(values, logged)
        return Linearised(centred.value + offset.value, lambda: summed(centred.jacobians(), offset.jacobians()))

    def centred(self, values: Values, vector_body: Linearised) -> Linearised:
        """The reading less its offset."""
        matrix = self.matrix(values)
        centred = raw(vector_body.value, matrix, np.zeros(3))

        def jacobians() -> Jacobians:
            to_reading = np.linalg.pinv(matrix)
            # Both are linear in the vector, so they are worked out for the three axes and not for every row.
            by_scale = -np.linalg.pinv(symmetric(values[self._scale])) @ by_symmetric(np.eye(3))
            by_misalignment = to_reading @ skew(np.eye(3)) @ right_jacobian(-values[self._misalignment])
            own = {
                self._scale: np.tensordot(centred, by_scale, 1),
                self._misalignment: np.tensordot(vector_body.value, by_misalignment, 1),
            }
            return summed(own, vector_body.chained(np.asarray(to_reading, float)))

        return Linearised(centred, jacobians)

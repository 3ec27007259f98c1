"""A magnetometer: `field_body = matrix (reading - bias - sum(coefficient * regressor))`.

The bias is the hard iron. The matrix holds the soft iron, the scale factors, the mounting and its misalignment.
"""

from collections.abc import Mapping

import numpy as np

from analysis.arrays import Floats, symmetric_entries
from analysis.models.base import BodyState, Linearised, Surroundings
from analysis.models.field_error import ReferenceFieldModel
from analysis.models.parameters import Drift, Values, parameter
from analysis.models.triad import Triad, calibrated
from analysis.rotations import split_polar


class Magnetometer(Triad):
    """Its readings are in nT and its own axes. `bias_nT` and `matrix` are the means of their priors."""

    name = "magnetometer"

    def __init__(
        self,
        field: ReferenceFieldModel,
        *,
        bias_nT: Floats,
        matrix: Floats,
        bias_sigma_nT: float,
        scale_sigma: float,
        misalignment_sigma_rad: float,
        is_bias_optional: bool = False,
        bias_drift: Drift | None = None,
        regressors: Mapping[str, Floats] | None = None,
    ) -> None:
        mounting, soft_iron = split_polar(matrix)
        super().__init__(
            parameter("magnetometer.bias", "nT", bias_nT, bias_sigma_nT, optional=is_bias_optional, drift=bias_drift),
            parameter("magnetometer.scale", "", symmetric_entries(soft_iron), scale_sigma),
            parameter("magnetometer.misalignment", "rad", np.zeros(3), misalignment_sigma_rad),
            regressors,
            mounting,
        )
        self.field = field
        self.parameters += field.parameters

    def predict(self, values: Values, state: BodyState) -> Linearised:
        return self.reading(values, self.field.body_nT(values, state), state.surroundings.logged)

    def direction(self, values: Values, readings: Floats, surroundings: Surroundings) -> tuple[Floats, Floats]:
        offset_nT = self.offset.at(values, surroundings.logged).value
        return calibrated(readings, self.matrix(values), offset_nT), surroundings.vectors["field_nT"]

"""A magnetometer: `field_body = matrix (reading - bias - sum(coefficient * regressor))`.

The bias is the hard iron. The matrix holds the soft iron, the scale factors, the mounting and its misalignment.
That is the model of Talebi, Labibian and Salimi. Here each axis may also respond a little non-linearly.
"""

from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from analysis.arrays import Floats, rms, symmetric_entries
from analysis.models.base import BodyState, Jacobians, Linearised, Surroundings, summed
from analysis.models.field_error import ReferenceFieldModel
from analysis.models.parameters import Drift, Values, parameter
from analysis.models.triad import Triad, calibrated
from analysis.rotations import split_polar

NONLINEARITY_SIGMA = 0.003
"""Of each coefficient. Data sheets give 0.1 % for a good sensor, and up to 1 % for a cheap one."""
COUPLING_SHARE = 0.3
"""Of the field: one sigma of what a working rod adds, as 0.1 A m2 does from 10 cm away."""


def nonlinear_terms_nT(centred_nT: Floats, size_nT: float) -> Floats:
    """(n, 3, 6): what three squares and three cubes add to readings that are `centred_nT` from the bias.

    They are Legendre's polynomials in the reading over the field's RMS size. So over all directions they add no bias
    and no gain, and the bias and the matrix stay the best linear calibration, which is what a flight table needs.
    """
    x = centred_nT[:, :, None] / size_nT
    return np.asarray(size_nT * np.dstack([(x**2 - 1 / 3) * np.eye(3), (x**3 - 3 / 5 * x) * np.eye(3)]))


def at_small_fields(bias_nT: Floats, matrix: Floats, nonlinearity: Floats, size_nT: float) -> tuple[Floats, Floats]:
    """The bias and the matrix that hold near zero field, in place of those that are best over all directions."""
    return bias_nT - size_nT * nonlinearity[:3] / 3, matrix / (1 - 3 / 5 * nonlinearity[3:])


class Magnetometer(Triad):
    """Its readings are in nT and its own axes. `bias_nT` and `matrix` are the means of their priors.

    `size_nT` is the RMS size of the field as it reads it, which the non-linearity is a share of. `torquers`
    names the regressors that are rods' commands. Their terms are optional, since many a magnetometer is read while
    the rods are off, and one that adds under `min_coupling_nT` is taken to be absent.
    """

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
        size_nT: float = 1.0,
        nonlinearity_sigma: float = 0.0,
        torquers: Collection[str] = (),
        min_coupling_nT: float = 0.0,
    ) -> None:
        mounting, soft_iron = split_polar(matrix)
        super().__init__(
            parameter("magnetometer.bias", "nT", bias_nT, bias_sigma_nT, optional=is_bias_optional, drift=bias_drift),
            parameter("magnetometer.scale", "", symmetric_entries(soft_iron), scale_sigma),
            parameter("magnetometer.misalignment", "rad", np.zeros(3), misalignment_sigma_rad),
            regressors,
            mounting,
        )
        self.field, self.size_nT, self._is_linear = field, size_nT, not nonlinearity_sigma
        nonlinearity = parameter("magnetometer.nonlinearity", "", np.zeros(6), nonlinearity_sigma)
        specs = {spec.name: spec for spec in (*self.parameters, nonlinearity, *field.parameters)}
        for rod, commands in ((name, each) for name, each in (regressors or {}).items() if name in torquers):
            name, command = self.offset.coefficients[rod], rms(commands) or 1.0
            self.offset.means[rod] = 0.0  # so the bias is that with the rods off, whether or not they are seen
            root = COUPLING_SHARE * size_nT / command * np.eye(3)
            specs[name] = replace(specs[name], root=root, optional=True, min_size=min_coupling_nT / command)
        self.parameters = tuple(specs.values())

    def predict(self, values: Values, state: BodyState) -> Linearised:
        field = self.field.body_nT(values, state)
        if self._is_linear:
            return self.reading(values, field, state.surroundings.logged)
        centred, offset = self.centred(values, field), self.offset.at(values, state.surroundings.logged)
        terms_nT, coefficients = nonlinear_terms_nT(centred.value, self.size_nT), values["magnetometer.nonlinearity"]

        def jacobians() -> Jacobians:
            x = centred.value / self.size_nT
            slope = (1 + 2 * coefficients[:3] * x + coefficients[3:] * (3 * x**2 - 3 / 5))[:, :, None]
            through = {name: slope * jacobian for name, jacobian in centred.jacobians().items()}
            return summed({"magnetometer.nonlinearity": terms_nT}, through, offset.jacobians())

        return Linearised(centred.value + terms_nT @ coefficients + offset.value, jacobians)

    def direction(self, values: Values, readings: Floats, surroundings: Surroundings) -> tuple[Floats, Floats]:
        offset_nT = self.offset.at(values, surroundings.logged).value
        return calibrated(readings, self.matrix(values), offset_nT), surroundings.vectors["field_nT"]

"""The sensor model, and its residuals in the sensor's own units.

In the field's units a fit can lower every residual by shrinking the matrix. In the sensor's it cannot.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from analysis.arrays import SYMMETRIC_BASIS, Floats, Mask, length, outer, unit
from analysis.filtering.robust import Model, Prior, RobustFit, fit_robust
from analysis.magcal.samples import Samples
from analysis.rotations import perpendiculars, split_polar

GROSS_SHARE = 0.3
"""A residual of this share of the field is no noise."""


@dataclass(frozen=True, eq=False)
class Sensor:
    """One set of values for the model. Which terms it has is part of it.

    A regressor counts from its entry in `centres`, so that `bias_nT` is the bias in the middle of the data.
    With `aligned`, the matrix has nine free entries and is fitted to vectors; without, it is symmetric.
    """

    bias_nT: Floats
    matrix: Floats
    aligned: bool = False
    coefficients_nT: dict[str, Floats] = field(default_factory=dict)
    centres: dict[str, float] = field(default_factory=dict)
    clock_offset_s: float | None = None

    @property
    def matrix_basis(self) -> Floats:
        return np.eye(9) if self.aligned else SYMMETRIC_BASIS

    @property
    def gains(self) -> Floats:
        return np.asarray(np.linalg.svd(self.matrix, compute_uv=False))

    @property
    def typical_gain(self) -> float:
        """The median of the three, which one collapsed axis does not move."""
        return float(self.gains[1])

    def centred_nT(self, samples: Samples) -> Floats:
        """The readings less the bias and the regressors' terms."""
        centred_nT = samples.reading_nT - self.bias_nT
        for name, coefficient in self.coefficients_nT.items():
            centred_nT -= np.outer(samples.regressors[name] - self.centres[name], coefficient)
        return centred_nT

    def field_nT(self, samples: Samples) -> Floats:
        return self.centred_nT(samples) @ self.matrix.T

    def pack(self) -> Floats:
        """Bias, matrix, each coefficient, clock offset."""
        entries = self.matrix.ravel() @ self.matrix_basis / self.matrix_basis.sum(axis=0)
        clock = [] if self.clock_offset_s is None else [self.clock_offset_s]
        return np.concatenate([self.bias_nT, entries, *self.coefficients_nT.values(), clock])

    def unpack(self, parameters: Floats) -> "Sensor":
        return replace(
            self,
            bias_nT=parameters[:3],
            matrix=(self.matrix_basis @ parameters[self.matrix_place]).reshape(3, 3),
            coefficients_nT={name: parameters[self.place(name)] for name in self.coefficients_nT},
            clock_offset_s=None if self.clock_offset_s is None else float(parameters[-1]),
        )

    @property
    def matrix_place(self) -> slice:
        return slice(3, 3 + self.matrix_basis.shape[1])

    def place(self, regressor: str | None) -> Mask:
        """Where a regressor's coefficient lies among the parameters; for None, the clock offset."""
        names = list(self.coefficients_nT)
        first = self.matrix_place.stop + 3 * (len(names) if regressor is None else names.index(regressor))
        index = np.arange(len(self.pack()))
        return np.asarray((index >= first) & (index < first + 3))


@dataclass(frozen=True, eq=False)
class Solution:
    """A sensor fitted to samples."""

    sensor: Sensor
    samples: Samples
    fit: RobustFit

    @property
    def inliers(self) -> Samples:
        return self.samples.take(self.fit.used[:, 0])


def fit_sensor(start: Sensor, samples: Samples, noise_nT: float, prior: Prior | None = None) -> Solution:
    """Refine `start`, keeping its terms. `noise_nT` is the white noise on each axis."""
    gross_nT = GROSS_SHARE * samples.typical_field_nT / start.typical_gain
    model = residual_model(start, samples, noise_nT)
    fit = fit_robust(model, start.pack(), least_scale=noise_nT, gross=gross_nT, prior=prior)
    sensor = start.unpack(fit.parameters)
    if not sensor.aligned and np.linalg.eigvalsh(sensor.matrix)[0] < 0:
        # Magnitudes cannot tell a matrix from its mirror image: take the positive definite one.
        sensor = replace(sensor, matrix=split_polar(sensor.matrix)[1])
        model = residual_model(sensor, samples, noise_nT)
        fit = fit_robust(model, sensor.pack(), least_scale=noise_nT, gross=gross_nT, prior=prior)
        sensor = sensor.unpack(fit.parameters)
    return Solution(sensor, samples, fit)


def residual_model(start: Sensor, samples: Samples, noise_nT: float) -> Model:
    """Residuals along the field, and with `aligned` also the two across it.

    They are scaled apart, so a rough attitude fixes the rotation and cannot spoil what the magnitudes fix.
    """
    rate_nT_s = samples.expected_rate_nT_s
    # Noise across the field lengthens the mean reading.
    lengthening_nT = (noise_nT * start.typical_gain) ** 2 / samples.expected_nT[:, 0]
    across = perpendiculars(samples.expected_nT[:, 1:] @ start.matrix) if start.aligned else None

    def evaluate(parameters: Floats) -> tuple[Floats, Floats]:
        sensor = start.unpack(parameters)
        expected_nT = samples.expected_nT
        if sensor.clock_offset_s is not None:
            expected_nT = expected_nT + rate_nT_s * (sensor.clock_offset_s - samples.clock_offset_s)
        centred_nT = sensor.centred_nT(samples)
        parts = [along_field(centred_nT, sensor.matrix, expected_nT[:, 0] + lengthening_nT, rate_nT_s[:, 0])]
        if across is not None:
            parts += [
                _across_field(centred_nT, sensor.matrix, expected_nT[:, 1:], rate_nT_s[:, 1:], across[:, k])
                for k in range(2)
            ]
        residual = np.column_stack([part.residual_nT for part in parts])
        return residual, np.stack([part.jacobian(sensor, samples) for part in parts], axis=1)

    return evaluate


@dataclass(frozen=True, eq=False)
class Component:
    """One component of the residual, with its slopes in the centred reading, the matrix and the clock."""

    residual_nT: Floats
    by_reading: Floats
    by_matrix: Floats
    by_clock: Floats

    def jacobian(self, sensor: Sensor, samples: Samples) -> Floats:
        columns = [-self.by_reading, self.by_matrix.reshape(-1, 9) @ sensor.matrix_basis]
        for name in sensor.coefficients_nT:
            columns.append(self.by_reading * (sensor.centres[name] - samples.regressors[name])[:, None])
        if sensor.clock_offset_s is not None:
            columns.append(self.by_clock[:, None])
        return np.hstack(columns)


def along_field(centred_nT: Floats, matrix: Floats, magnitude_nT: Floats, rate_nT_s: Floats) -> Component:
    """The reading's distance from the ellipsoid on which it should lie, to first order."""
    field_nT = centred_nT @ matrix.T
    size_nT = np.maximum(length(field_nT), 1e-9)
    direction = field_nT / size_nT[:, None]
    gain = np.maximum(length(direction @ matrix), 1e-12)
    normal = direction @ matrix / gain[:, None]
    residual_nT = (size_nT - magnitude_nT) / gain
    # The gain depends on the parameters too; `tilt` is its slope in the field.
    tilt = (normal @ matrix.T - direction * gain[:, None]) / size_nT[:, None]
    share = (residual_nT / gain)[:, None]
    by_matrix = outer(direction / gain[:, None] - share * tilt, centred_nT) - outer(share * direction, normal)
    return Component(residual_nT, normal - share * (tilt @ matrix), by_matrix, -rate_nT_s / gain)


def _across_field(centred_nT: Floats, matrix: Floats, field_nT: Floats, rate_nT_s: Floats, axis: Floats) -> Component:
    to_reading = np.linalg.pinv(matrix)
    predicted_nT = field_nT @ to_reading.T
    pulled_back = axis @ to_reading
    residual_nT = np.sum(axis * (centred_nT - predicted_nT), axis=1)
    return Component(residual_nT, axis, outer(pulled_back, predicted_nT), -np.sum(pulled_back * rate_nT_s, axis=1))


def directions(sensor: Sensor, samples: Samples) -> Floats:
    """Where the calibrated field points, in the sensor's nominal axes."""
    return unit(sensor.field_nT(samples))

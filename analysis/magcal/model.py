"""The calibration's parameters, and its residuals with their Jacobians, in the sensor's own units.

In the field's units a fit could lower every residual by shrinking the matrix. In the sensor's units it cannot.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from analysis.arrays import SYMMETRIC_BASIS, Floats, Mask, length, outer
from analysis.filtering.robust import Model, Prior, RobustFit, fit_robust
from analysis.magcal.samples import CalibrationSamples
from analysis.models.regressors import with_terms
from analysis.models.triad import calibrated, raw
from analysis.rotations import perpendiculars, split_polar

GROSS_ERROR_SHARE = 0.3
"""A residual of this share of the field is a gross error, whatever the noise."""

NO_OFFSET = np.zeros(3)


@dataclass(frozen=True, eq=False)
class Calibration:
    """Values for the magnetometer's model: the hard iron `bias_nT`, the `matrix`, and whichever extra terms it has.

    Each regressor counts from its mean, so that `bias_nT` holds in the middle of the data.
    The matrix is symmetric, and holds the soft iron and scale factors. With `aligned` it also holds the misalignment:
    it then has nine free entries, and is fitted to vectors.
    """

    bias_nT: Floats
    matrix: Floats
    aligned: bool = False
    coefficients_nT: dict[str, Floats] = field(default_factory=dict)
    regressor_means: dict[str, float] = field(default_factory=dict)
    clock_offset_s: float | None = None

    @property
    def matrix_basis(self) -> Floats:
        return np.eye(9) if self.aligned else SYMMETRIC_BASIS

    @property
    def scale_factors(self) -> Floats:
        return np.asarray(np.linalg.svd(self.matrix, compute_uv=False))

    @property
    def median_scale_factor(self) -> float:
        """One dead axis does not move the median."""
        return float(self.scale_factors[1])

    def offset_nT(self, samples: CalibrationSamples) -> Floats:
        """The bias plus the regressors' terms."""
        centred = {name: samples.regressors[name] - self.regressor_means[name] for name in self.coefficients_nT}
        return with_terms(self.bias_nT, self.coefficients_nT, centred)

    def field_nT(self, samples: CalibrationSamples) -> Floats:
        return calibrated(samples.reading_nT, self.matrix, self.offset_nT(samples))

    def pack(self) -> Floats:
        """The parameter vector: the bias, the matrix, each coefficient, and the clock offset."""
        entries = self.matrix.ravel() @ self.matrix_basis / self.matrix_basis.sum(axis=0)
        clock = [] if self.clock_offset_s is None else [self.clock_offset_s]
        return np.concatenate([self.bias_nT, entries, *self.coefficients_nT.values(), clock])

    def unpack(self, parameters: Floats) -> "Calibration":
        return replace(
            self,
            bias_nT=parameters[:3],
            matrix=(self.matrix_basis @ parameters[self.matrix_entries]).reshape(3, 3),
            coefficients_nT={name: parameters[self.place(name)] for name in self.coefficients_nT},
            clock_offset_s=None if self.clock_offset_s is None else float(parameters[-1]),
        )

    @property
    def matrix_entries(self) -> slice:
        return slice(3, 3 + self.matrix_basis.shape[1])

    def place(self, regressor: str | None) -> Mask:
        """Where a regressor's coefficient lies among the parameters; for None, the clock offset."""
        names = list(self.coefficients_nT)
        first = self.matrix_entries.stop + 3 * (len(names) if regressor is None else names.index(regressor))
        index = np.arange(len(self.pack()))
        return np.asarray((index >= first) & (index < first + 3))


@dataclass(frozen=True, eq=False)
class CalibrationFit:
    """A calibration, the samples that it was fitted to, and that fit's residuals and Jacobian."""

    sensor: Calibration
    samples: CalibrationSamples
    fit: RobustFit

    @property
    def inliers(self) -> CalibrationSamples:
        return self.samples.take(self.fit.used[:, 0])


def fit_calibration(
    start: Calibration, samples: CalibrationSamples, noise_nT: float, prior: Prior | None = None
) -> CalibrationFit:
    """Refine `start`, keeping its terms. `noise_nT` is the white noise on each axis."""
    gross_nT = GROSS_ERROR_SHARE * samples.typical_field_nT / start.median_scale_factor

    def refined(guess: Calibration) -> CalibrationFit:
        model = residual_model(guess, samples, noise_nT)
        fit = fit_robust(model, guess.pack(), min_scale=noise_nT, gross=gross_nT, prior=prior)
        return CalibrationFit(guess.unpack(fit.parameters), samples, fit)

    solution = refined(start)
    if start.aligned or np.linalg.eigvalsh(solution.sensor.matrix)[0] >= 0:
        return solution
    # Magnitudes cannot tell a matrix from its mirror image: take the positive definite one.
    return refined(replace(solution.sensor, matrix=split_polar(solution.sensor.matrix)[1]))


def residual_model(start: Calibration, samples: CalibrationSamples, noise_nT: float) -> Model:
    """The residual along the field, and with `aligned` also the two across it, as a function of the parameters.

    Each has its own noise level, so a rough attitude gives the misalignment without spoiling the other parameters.
    """
    rate_nT_s = samples.expected_rate_nT_s
    # Noise across the field lengthens the mean reading.
    lengthening_nT = (noise_nT * start.median_scale_factor) ** 2 / samples.expected_nT[:, 0]
    across = perpendiculars(samples.expected_nT[:, 1:] @ start.matrix) if start.aligned else None

    def evaluate(parameters: Floats) -> tuple[Floats, Floats]:
        sensor = start.unpack(parameters)
        expected_nT = samples.expected_nT
        if sensor.clock_offset_s is not None:
            expected_nT = expected_nT + rate_nT_s * (sensor.clock_offset_s - samples.clock_offset_s)
        centred_nT = samples.reading_nT - sensor.offset_nT(samples)
        parts = [_along_field(centred_nT, sensor.matrix, expected_nT[:, 0] + lengthening_nT, rate_nT_s[:, 0])]
        if across is not None:
            parts += [
                _across_field(centred_nT, sensor.matrix, expected_nT[:, 1:], rate_nT_s[:, 1:], across[:, k])
                for k in range(2)
            ]
        residual = np.column_stack([part.residual_nT for part in parts])
        return residual, np.stack([part.jacobian(sensor, samples) for part in parts], axis=1)

    return evaluate


@dataclass(frozen=True, eq=False)
class ResidualComponent:
    """One component of the residual, with its Jacobians in the reading, the matrix and the clock."""

    residual_nT: Floats
    by_reading: Floats
    by_matrix: Floats
    by_clock: Floats

    def jacobian(self, sensor: Calibration, samples: CalibrationSamples) -> Floats:
        columns = [-self.by_reading, self.by_matrix.reshape(-1, 9) @ sensor.matrix_basis]
        for name in sensor.coefficients_nT:
            columns.append(self.by_reading * (sensor.regressor_means[name] - samples.regressors[name])[:, None])
        if sensor.clock_offset_s is not None:
            columns.append(self.by_clock[:, None])
        return np.hstack(columns)


def _along_field(centred_nT: Floats, matrix: Floats, magnitude_nT: Floats, rate_nT_s: Floats) -> ResidualComponent:
    """The reading's distance from the ellipsoid on which it should lie, to first order."""
    field_nT = calibrated(centred_nT, matrix, NO_OFFSET)
    size_nT = np.maximum(length(field_nT), 1e-9)
    direction = field_nT / size_nT[:, None]
    gain = np.maximum(length(direction @ matrix), 1e-12)
    normal = direction @ matrix / gain[:, None]
    residual_nT = (size_nT - magnitude_nT) / gain
    # The gain depends on the parameters too; `tilt` is its gradient in the field.
    tilt = (normal @ matrix.T - direction * gain[:, None]) / size_nT[:, None]
    share = (residual_nT / gain)[:, None]
    by_matrix = outer(direction / gain[:, None] - share * tilt, centred_nT) - outer(share * direction, normal)
    return ResidualComponent(residual_nT, normal - share * (tilt @ matrix), by_matrix, -rate_nT_s / gain)


def _across_field(
    centred_nT: Floats, matrix: Floats, field_nT: Floats, rate_nT_s: Floats, axis: Floats
) -> ResidualComponent:
    """The reading less its prediction, along `axis`."""
    predicted_nT, pulled_back = raw(field_nT, matrix, NO_OFFSET), axis @ np.linalg.pinv(matrix)
    residual_nT = np.sum(axis * (centred_nT - predicted_nT), axis=1)
    return ResidualComponent(
        residual_nT, axis, outer(pulled_back, predicted_nT), -np.sum(pulled_back * rate_nT_s, axis=1)
    )

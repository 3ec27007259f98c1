"""The shared magnetometer model as a static fit takes it: which parameters are estimated, and the residuals.

Residuals are in the sensor's own units. In the field's units a fit could lower them all by shrinking the matrix.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from analysis.arrays import Floats, Mask, length, rms, uniform_directions, unit
from analysis.filtering.robust import Prior, RobustFit, fit_robust
from analysis.magcal.samples import CalibrationSamples
from analysis.models.base import BodyState, Linearised, Surroundings
from analysis.models.field_error import ReferenceFieldModel
from analysis.models.magnetometer import Magnetometer
from analysis.models.parameters import Values, prior_means
from analysis.models.triad import calibrated
from analysis.rotations import perpendiculars, split_polar

BIAS, SCALE, MISALIGNMENT = "magnetometer.bias", "magnetometer.scale", "magnetometer.misalignment"
CLOCK = "field.clock_offset"

GROSS_ERROR_SHARE = 0.3
"""A residual of this share of the field is a gross error, whatever the noise."""


@dataclass(frozen=True, eq=False)
class Calibration:
    """Values for the magnetometer's model. `estimated` names those that are fitted, in the parameter vector's order.

    Each regressor counts from its mean, so that `bias_nT` holds in the middle of the data.
    """

    model: Magnetometer
    values: Values
    estimated: tuple[str, ...]

    @classmethod
    def of(
        cls, bias_nT: Floats, matrix: Floats, aligned: bool = False, regressors: Mapping[str, Floats] | None = None
    ) -> "Calibration":
        """With `aligned` the misalignment is estimated too, from vectors. The coefficients start at zero."""
        model = Magnetometer(
            ReferenceFieldModel(),
            bias_nT=bias_nT,
            matrix=matrix,
            bias_sigma_nT=0.0,
            scale_sigma=0.0,
            misalignment_sigma_rad=0.0,
            regressors=regressors,
        )
        estimated = (BIAS, SCALE, *[MISALIGNMENT] * aligned, *model.offset.coefficients.values())
        return cls(model, prior_means(*model.parameters), estimated)

    def without(self, name: str) -> "Calibration":
        estimated = tuple(each for each in self.estimated if each != name)
        return Calibration(self.model, {**self.values, name: 0 * self.values[name]}, estimated)

    @property
    def bias_nT(self) -> Floats:
        return self.values[BIAS]

    @property
    def matrix(self) -> Floats:
        return self.model.matrix(self.values)

    @property
    def aligned(self) -> bool:
        return MISALIGNMENT in self.estimated

    @property
    def terms(self) -> dict[str, str]:
        """The name of each regressor that has a term, and of its coefficient."""
        return {column: name for column, name in self.model.offset.coefficients.items() if name in self.estimated}

    @property
    def coefficients_nT(self) -> dict[str, Floats]:
        return {column: self.values[name] for column, name in self.terms.items()}

    @property
    def regressor_means(self) -> dict[str, float]:
        return {column: self.model.offset.means[column] for column in self.terms}

    @property
    def clock_offset_s(self) -> float:
        return float(self.values[CLOCK][0])

    @property
    def scale_factors(self) -> Floats:
        return np.asarray(np.linalg.svd(self.matrix, compute_uv=False))

    @property
    def median_scale_factor(self) -> float:
        """One dead axis does not move the median."""
        return float(self.scale_factors[1])

    def pack(self) -> Floats:
        return np.concatenate([self.values[name] for name in self.estimated])

    def place(self, *names: str) -> Mask:
        """Where these parameters lie in the parameter vector."""
        return np.concatenate([np.full(len(self.values[name]), name in names) for name in self.estimated])

    def unpack(self, parameters: Floats) -> "Calibration":
        return replace(self, values={**self.values, **{name: parameters[self.place(name)] for name in self.estimated}})

    def published(self, mounting: Floats) -> dict[str, Floats]:
        """The bias with every kept regressor at zero, the matrix with the mounting, and the extra terms."""
        bias_nT, coefficients_nT = self.model.offset.published(self.values, list(self.terms))
        values = {"bias": bias_nT, "matrix": mounting @ self.matrix}
        values |= {f"coefficient.{column}": vector for column, vector in coefficients_nT.items()}
        return values | ({"clock_offset": np.array(self.clock_offset_s)} if CLOCK in self.estimated else {})

    def published_jacobian(self, mounting: Floats) -> Floats:
        """The Jacobian of the published entries in the parameter vector. Only the rotation is not linear."""

        def entries(change: Floats) -> Floats:
            return np.hstack([each.ravel() for each in self.unpack(self.pack() + change).published(mounting).values()])

        return np.column_stack([entries(each) - entries(-each) for each in 1e-4 * np.eye(len(self.pack()))]) / 2e-4

    def offset_nT(self, regressors: Mapping[str, Floats]) -> Floats:
        """The bias plus the regressors' terms."""
        return self.model.offset.at(self.values, self._logged(regressors)).value

    def field_nT(self, samples: CalibrationSamples) -> Floats:
        return calibrated(samples.reading_nT, self.matrix, self.offset_nT(samples.regressors))

    def reading_nT(self, field_nT: Floats, rate_nT_s: Floats, regressors: Mapping[str, Floats]) -> Linearised:
        """What the sensor reads of a field in its nominal axes, given with its rate at a clock offset of zero."""
        vectors = {"field_nT": field_nT, "field_rate_nT_s": rate_nT_s}
        surroundings = Surroundings(vectors, self._logged(regressors), in_body=True)
        return self.model.predict(self.values, BodyState(np.eye(3), np.zeros(3), surroundings))

    def field_sigma_nT(self, covariance: Floats, size_nT: float) -> float:
        """One sigma of the calibrated field from bias and matrix, RMS over all directions of a field of this size."""
        field_nT, names = size_nT * uniform_directions(100), self.estimated[: 2 + self.aligned]
        jacobians = self.reading_nT(field_nT, 0 * field_nT, {}).jacobians()
        rows = np.vstack([_projected(np.tile(axis, (100, 1)), jacobians, names) for axis in self.matrix])
        place = self.place(*names)
        return rms(np.sqrt(3 * np.abs(np.sum(rows @ covariance[np.ix_(place, place)] * rows, axis=1))))

    def _logged(self, regressors: Mapping[str, Floats]) -> dict[str, Floats]:
        """A regressor that has no term, or is not given, stays at its mean."""
        at_means = {column: np.array([mean]) for column, mean in self.model.offset.means.items()}
        return at_means | {column: regressors[column] for column in self.terms if column in regressors}


@dataclass(frozen=True, eq=False)
class CalibrationFit:
    """A calibration, the samples that it was fitted to, and that fit's residuals and Jacobian."""

    sensor: Calibration
    samples: CalibrationSamples
    fit: RobustFit
    prior: Prior | None = None

    @property
    def inliers(self) -> CalibrationSamples:
        return self.samples.take(self.fit.used[:, 0])

    def field_sigma_nT(self, covariance: Floats) -> float:
        return self.sensor.field_sigma_nT(covariance, self.samples.typical_field_nT)


def fit_calibration(
    start: Calibration, samples: CalibrationSamples, noise_nT: float, prior: Prior | None = None
) -> CalibrationFit:
    """Refine `start`, keeping its terms. `noise_nT` is the white noise on each axis."""
    gross_nT = GROSS_ERROR_SHARE * samples.typical_field_nT / start.median_scale_factor

    def refined(guess: Calibration) -> CalibrationFit:
        def model(parameters: Floats) -> tuple[Floats, Floats]:
            return residuals(guess.unpack(parameters), samples, noise_nT, guess.estimated)

        fit = fit_robust(model, guess.pack(), min_scale=noise_nT, gross=gross_nT, prior=prior)
        return CalibrationFit(guess.unpack(fit.parameters), samples, fit, prior)

    sensor = (solution := refined(start)).sensor
    if start.aligned or np.linalg.eigvalsh(sensor.matrix)[0] >= 0:
        return solution
    # Magnitudes cannot tell a matrix from its mirror image: take the positive definite one.
    mirrored = Calibration.of(sensor.bias_nT, split_polar(sensor.matrix)[1])
    return refined(replace(sensor, values={**sensor.values, SCALE: mirrored.values[SCALE]}))


def residuals(
    sensor: Calibration, samples: CalibrationSamples, noise_nT: float, names: Sequence[str] = ()
) -> tuple[Floats, Floats]:
    """The residual along the field, and with vectors also the two across it; and their Jacobian in these parameters.

    Each has its own noise level, so a rough attitude gives the misalignment without spoiling the other parameters.
    """
    rate_nT_s, matrix = samples.expected_rate_nT_s, sensor.matrix
    expected_nT = samples.expected_nT - rate_nT_s * samples.clock_offset_s
    # Noise across the field lengthens the mean reading.
    size_nT = expected_nT[:, :1] + (noise_nT * sensor.median_scale_factor) ** 2 / samples.expected_nT[:, :1]

    def along(direction: Floats) -> tuple[Floats, Linearised]:
        """The magnitude puts the reading on an ellipsoid: its normal, and its point for a field in this direction."""
        point = sensor.reading_nT(direction * size_nT, direction * rate_nT_s[:, :1], samples.regressors)
        return unit(direction @ matrix), point

    def left_nT(axis: Floats, predicted: Linearised) -> Floats:
        return np.asarray(np.einsum("ni,ni->n", axis, samples.reading_nT - predicted.value))

    field_nT = sensor.field_nT(samples)
    normal, point = along(direction := unit(field_nT))
    residual_nT = [left_nT(normal, point)]
    # The Jacobian is taken at the ellipsoid's nearest point. Elsewhere it would hold the noise, and bias the fit.
    shift = residual_nT[0][:, None] * normal @ matrix.T / np.maximum(length(field_nT)[:, None], size_nT)
    normal, point = along(unit(direction * (1 + np.einsum("ni,ni->n", shift, direction))[:, None] - shift))
    jacobian = [_projected(-normal, point.jacobians() if names else {}, names)]
    if sensor.aligned and samples.has_vector.any():
        predicted = sensor.reading_nT(expected_nT[:, 1:], rate_nT_s[:, 1:], samples.regressors)
        across, jacobians = perpendiculars(samples.expected_nT[:, 1:] @ matrix).swapaxes(0, 1), predicted.jacobians()
        residual_nT += [left_nT(axis, predicted) for axis in across]
        jacobian += [_projected(-axis, jacobians, names) for axis in across]
    return np.column_stack(residual_nT), np.stack(jacobian, axis=1)


def _projected(axis: Floats, jacobians: Mapping[str, Floats], names: Sequence[str]) -> Floats:
    """The Jacobian of each reading's component along its axis."""
    return np.hstack([axis[:, :0], *(np.einsum("...i,...ij->...j", axis, jacobians[name]) for name in names)])

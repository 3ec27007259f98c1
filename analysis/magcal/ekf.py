"""The nine-state extended Kalman filter on the squared magnitude: a cross-check, and a convergence history.

Its states are `b = matrix bias` and the six entries of a symmetric `D = matrix - I`, in which the calibrated field is
linear. It has no process noise, and shares neither its start nor its cost function with the batch fit.

In time order the filter first meets one ring of directions, converges on it and never recovers. With no process
noise the order is free, so the estimate comes from shuffled rows. The history is then a second pass in time order,
from the same prior, linearised about that estimate.
"""

from dataclasses import dataclass

import numpy as np

from analysis.arrays import SYMMETRIC_BASIS, Floats, by_symmetric, compiled, in_place, symmetric
from analysis.filtering.kalman import scalar_update
from analysis.magcal.initial_guess import sphere_of_any_scale
from analysis.magcal.model import Calibration
from analysis.magcal.samples import CalibrationSamples

INITIAL_SIGMA = 0.3
"""The prior sigma of each entry of D, and of b as a share of the field."""

LINEARISATION_WEIGHT = 10.0
"""The linearisation's error is the same from row to row, so it weighs more than noise of its size."""

MIN_UPDATES = 3000
HISTORY_ROWS = 1000
BASIS = SYMMETRIC_BASIS.reshape(3, 3, 6)


@dataclass(frozen=True, eq=False)
class EkfRun:
    """The filter's `estimate`, and the history of its bias and matrix over the rows in time order."""

    estimate: Calibration
    time_s: Floats
    bias_nT: Floats
    bias_sigma_nT: Floats
    matrix: Floats
    matrix_sigma: Floats


def run_ekf(samples: CalibrationSamples, noise_nT: float) -> EkfRun:
    """Filter rows from which outliers and the regressors' terms are already removed."""
    # Readings are counted from the best sphere's centre and in units of the field, so that zero is a fair start.
    sphere = sphere_of_any_scale(samples)
    origin_nT, gain = sphere.bias_nT, sphere.median_scale_factor
    unit_nT = samples.typical_field_nT / gain
    reading = (samples.reading_nT - origin_nT) / unit_nT
    magnitude = samples.expected_nT[:, 0] / samples.typical_field_nT
    noise = noise_nT / unit_nT

    order = np.resize(np.random.default_rng(0).permutation(len(samples)), max(len(samples), MIN_UPDATES))
    estimate = np.zeros(9)
    _filter(
        reading[order], magnitude[order], noise, estimate, np.eye(9) * INITIAL_SIGMA**2, estimate, LINEARISATION_WEIGHT
    )

    pieces = np.array_split(np.arange(len(samples)), min(len(samples), HISTORY_ROWS))
    state, covariance = np.zeros(9), np.eye(9) * INITIAL_SIGMA**2
    states, covariances = np.empty((len(pieces), 9)), np.empty((len(pieces), 9, 9))
    for k, rows in enumerate(pieces):
        _filter(reading[rows], magnitude[rows], noise, state, covariance, estimate, 0.0)
        states[k], covariances[k] = state, covariance

    # bias = (I + D)^-1 b, to first order about the estimate like the history itself.
    matrix = np.eye(3) + symmetric(estimate[3:])
    to_reading = np.linalg.pinv(matrix)
    bias = to_reading @ estimate[:3]
    jacobian = np.hstack([to_reading, -to_reading @ by_symmetric(bias)[0]])
    return EkfRun(
        estimate=Calibration(origin_nT + bias * unit_nT, gain * matrix),
        time_s=samples.time_s[[rows[-1] for rows in pieces]],
        bias_nT=origin_nT + (bias + (states - estimate) @ jacobian.T) * unit_nT,
        bias_sigma_nT=np.sqrt(np.abs(np.einsum("ij,njk,ik->ni", jacobian, covariances, jacobian))) * unit_nT,
        matrix=gain * (np.eye(3) + symmetric(states[:, 3:])),
        matrix_sigma=gain * symmetric(np.sqrt(np.abs(np.einsum("nii->ni", covariances)[:, 3:]))),
    )


@compiled
def _filter(
    reading: Floats, magnitude: Floats, noise: float, state: Floats, covariance: Floats, about: Floats, weight: float
) -> None:
    """Update `state` and `covariance` with each row, linearised at `about`, which for the EKF is `state` itself."""
    field, jacobian, sensitivity = np.zeros(3), np.zeros((3, 9)), np.zeros(9)
    normal, clean, scratch = np.zeros(3), np.zeros(3), np.zeros(9)
    for k in range(len(magnitude)):
        innovation = magnitude[k] ** 2 + 3 * noise**2 - _linearise(reading[k], about, field, jacobian, sensitivity)
        # Linearising drops the square of the field's error. That variance joins the noise, and fades in time.
        variance = 6 * noise**4
        for i in range(3):
            normal[i] = 2 * field[i]
            for j in range(3):
                variance += weight * 2 * _quadratic_form(jacobian[i], covariance, jacobian[j]) ** 2
                for entry in range(6):
                    normal[i] += 2 * BASIS[i, j, entry] * about[3 + entry] * field[j]
            variance += (noise * normal[i]) ** 2
        # A Jacobian at the noisy reading would favour a smaller matrix, so the reading's estimated noise comes off.
        predicted_variance = _quadratic_form(sensitivity, covariance, sensitivity) if weight > 0 else 0.0
        for i in range(3):
            clean[i] = reading[k, i] + noise**2 * normal[i] * innovation / (variance + predicted_variance)
        _linearise(clean, about, field, jacobian, sensitivity)
        for j in range(9):
            innovation -= sensitivity[j] * (state[j] - about[j])
        scalar_update(state, covariance, sensitivity, innovation, variance, scratch)


@in_place
def _linearise(reading: Floats, state: Floats, field: Floats, jacobian: Floats, sensitivity: Floats) -> float:
    """Fill in the field, its Jacobian in the state and that of its squared magnitude, which is returned."""
    squared = 0.0
    for i in range(3):
        jacobian[i, i] = -1.0
        field[i] = reading[i] - state[i]
        for entry in range(6):
            jacobian[i, 3 + entry] = 0.0
            for j in range(3):
                jacobian[i, 3 + entry] += BASIS[i, j, entry] * reading[j]
            field[i] += jacobian[i, 3 + entry] * state[3 + entry]
        squared += field[i] ** 2
    for j in range(9):
        sensitivity[j] = 2 * (field[0] * jacobian[0, j] + field[1] * jacobian[1, j] + field[2] * jacobian[2, j])
    return squared


@in_place
def _quadratic_form(left: Floats, matrix: Floats, right: Floats) -> float:
    total = 0.0
    for i in range(len(left)):
        for j in range(len(right)):
            total += left[i] * matrix[i, j] * right[j]
    return total

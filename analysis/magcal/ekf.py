"""The nine-state extended Kalman filter on the squared magnitude: a cross-check, and a convergence history.

Its states are `b = matrix bias` and the six entries of a symmetric `D = matrix - I`, in which the calibrated field is
linear. It has no process noise, and shares neither its start nor its cost function with the batch fit.
The states and the measurement follow Talebi, Labibian and Salimi; docs/magcal.md cites the paper.

In time order the filter first meets one ring of directions, converges on it and never recovers. With no process
noise the order is free, so the estimate comes from shuffled rows. The history is then a second pass in time order,
from the same prior, linearised about that estimate.
"""

from dataclasses import dataclass

import numpy as np

from analysis.arrays import Floats, by_symmetric, length, symmetric
from analysis.magcal.initial_guess import sphere_of_any_scale
from analysis.magcal.model import Calibration
from analysis.magcal.samples import CalibrationSamples
from analysis.models.triad import calibrated

INITIAL_SIGMA = 0.3
"""The prior sigma of each entry of D, and of b as a share of the field."""

LINEARISATION_WEIGHT = 10.0
"""The linearisation's error is the same from row to row, so it weighs more than noise of its size."""

MIN_ROWS_FILTERED = 3000
UPDATES = 200
"""Each update takes in a few per cent more rows than the filter has seen, since it moves less and less."""

HISTORY_ROWS = 1000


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
    reading, noise = (samples.reading_nT - origin_nT) / unit_nT, noise_nT / unit_nT
    magnitude, prior = samples.expected_nT[:, 0] / samples.typical_field_nT, np.eye(9) / INITIAL_SIGMA**2

    order = np.resize(np.random.default_rng(0).permutation(len(samples)), max(len(samples), MIN_ROWS_FILTERED))
    state, information = np.zeros(9), prior
    for rows in np.split(order, np.unique(np.geomspace(1, len(order) - 1, UPDATES).astype(int))):
        covariance = np.asarray(np.linalg.pinv(information), float)
        sensitivity, innovation = _whitened(reading[rows], magnitude[rows], noise, state, covariance)
        information = information + sensitivity.T @ sensitivity
        state = state + np.linalg.lstsq(information, sensitivity.T @ innovation)[0]

    # About a fixed point the filter is linear, so its history is a running sum of information.
    sensitivity, innovation = _whitened(reading, magnitude, noise, state, np.zeros((9, 9)))
    pieces = np.array_split(np.arange(len(samples)), min(len(samples), HISTORY_ROWS))
    covariances = np.linalg.inv(prior + np.cumsum([sensitivity[k].T @ sensitivity[k] for k in pieces], axis=0))
    pulls = np.cumsum([innovation[k] @ sensitivity[k] for k in pieces], axis=0) - prior @ state
    changes = np.einsum("nij,nj->ni", covariances, pulls)

    matrix = np.eye(3) + symmetric(state[3:])
    to_reading = np.linalg.pinv(matrix)
    bias = to_reading @ state[:3]
    jacobian = np.hstack([to_reading, -to_reading @ by_symmetric(bias)[0]])
    return EkfRun(
        estimate=Calibration.of(origin_nT + bias * unit_nT, gain * matrix),
        time_s=samples.time_s[[rows[-1] for rows in pieces]],
        bias_nT=origin_nT + (bias + changes @ jacobian.T) * unit_nT,
        bias_sigma_nT=np.sqrt(np.abs(np.einsum("ij,njk,ik->ni", jacobian, covariances, jacobian))) * unit_nT,
        matrix=gain * (matrix + symmetric(changes[:, 3:])),
        matrix_sigma=gain * symmetric(np.sqrt(np.abs(np.einsum("nii->ni", covariances)[:, 3:]))),
    )


def _whitened(
    reading: Floats, magnitude: Floats, noise: float, state: Floats, covariance: Floats
) -> tuple[Floats, Floats]:
    """Each row's Jacobian and innovation, over the sigma of its measurement."""
    matrix = np.eye(3) + symmetric(state[3:])

    def linearised(reading: Floats) -> tuple[Floats, Floats, Floats]:
        field = calibrated(reading, matrix, np.zeros(3)) - state[:3]
        jacobian = np.concatenate([np.tile(-np.eye(3), (len(field), 1, 1)), by_symmetric(reading)], axis=2)
        return field, jacobian, 2 * np.einsum("ni,nij->nj", field, jacobian)

    field, jacobian, sensitivity = linearised(reading)
    innovation, by_reading = magnitude**2 + 3 * noise**2 - length(field) ** 2, 2 * field @ matrix
    # Linearising drops the square of the field's error. That variance joins the noise, and fades in time.
    dropped = 2 * np.sum((jacobian @ covariance @ jacobian.mT) ** 2, axis=(1, 2))
    variance = 6 * noise**4 + (noise * length(by_reading)) ** 2 + LINEARISATION_WEIGHT * dropped
    # A Jacobian at the noisy reading would favour a smaller matrix, so the reading's estimated noise comes off.
    total = variance + np.sum(sensitivity @ covariance * sensitivity, axis=1)
    sensitivity = linearised(reading + by_reading * (noise**2 * innovation / total)[:, None])[2]
    return sensitivity / np.sqrt(variance)[:, None], innovation / np.sqrt(variance)

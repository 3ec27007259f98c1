"""Initial guesses, found from the data alone. The hard iron can be twice the Earth's field, so zero will not do."""

import numpy as np

from analysis.arrays import Floats, complete, length
from analysis.filtering.robust import Prior, fit_robust, robust_sigma
from analysis.magcal.model import Calibration, CalibrationFit, fit_calibration, residuals
from analysis.magcal.samples import CalibrationSamples

SEARCH_ROWS = 1500
MIN_NOISE_NT = 0.01
"""This floor keeps the weights finite on simulated data with no noise."""

REGULARISATION = 0.02
"""In a regularised fit, moving a matrix entry by one costs as much as a residual of this share of the field."""

MATRIX_PRIOR_SIGMA = 0.3
"""The sigma that is given to a matrix entry which is not observable."""


def best_magnitude_fit(samples: CalibrationSamples) -> Calibration:
    """Descend from several closed-form guesses on a thinned record, and keep the best."""
    samples = samples.thinned(SEARCH_ROWS)
    guesses = [best_sphere(samples), _scaled_sphere(samples), Calibration.of(np.zeros(3), np.eye(3))]
    found = [fit_calibration(guess, samples, MIN_NOISE_NT) for guess in guesses]
    scale_nT = min(solution.fit.scale[0] for solution in found)
    return min(
        (s.sensor for s in found), key=lambda s: np.log1p((_magnitude_residual_nT(s, samples) / scale_nT) ** 2).sum()
    )


def regularised_fit(samples: CalibrationSamples, noise_nT: float) -> CalibrationFit:
    """A fit held near unit scale factors, for data that do not determine them.

    A free fit to such data runs far away. This one shows where the readings lie, which is what the advice needs.
    """
    start = best_sphere(samples)
    # The bias is pulled too, but only enough to keep it finite.
    weight_nT = np.sqrt(len(samples)) * REGULARISATION * np.r_[np.full(3, 0.1), np.full(6, samples.typical_field_nT)]
    prior = Prior(start.pack(), np.diag(weight_nT), MATRIX_PRIOR_SIGMA * np.eye(9)[:, 3:])
    return fit_calibration(start, samples, noise_nT, prior)


def best_sphere(samples: CalibrationSamples) -> Calibration:
    """The hard iron that best puts the readings at the reference's distance, with unit scale factors."""
    samples = samples.thinned(SEARCH_ROWS)
    middle_nT = np.median(samples.reading_nT, axis=0)
    reading_nT, magnitude_nT = samples.reading_nT - middle_nT, samples.expected_nT[:, 0]
    # |r - b|^2 = |R|^2 is linear in b and |b|^2. Small random sets of rows find it among outliers.
    design, target = np.c_[2 * reading_nT, -np.ones(len(samples))], length(reading_nT) ** 2 - magnitude_nT**2
    draws = np.random.default_rng(0).integers(len(samples), size=(60, 12))
    centres = [np.linalg.lstsq(design[rows], target[rows])[0][:3] for rows in draws]
    # Readings in one plane leave the centre's height open: it lies where the magnitude comes out right.
    normal = np.linalg.svd(reading_nT, full_matrices=False)[2][-1]
    for centre in centres[:20]:
        in_plane = centre - normal * (centre @ normal)
        height = np.sqrt(max(np.median(magnitude_nT**2 - length(reading_nT - in_plane) ** 2), 0.0))
        centres += [in_plane + height * normal, in_plane - height * normal]
    best = min(centres, key=lambda centre: np.quantile(np.abs(length(reading_nT - centre) - magnitude_nT), 0.7))
    return Calibration.of(middle_nT + best, np.eye(3))


def sphere_of_any_scale(samples: CalibrationSamples) -> Calibration:
    """The best sphere, or one with a common scale factor if that fits clearly better."""
    samples = samples.thinned(SEARCH_ROWS)
    plain, scaled = best_sphere(samples), _scaled_sphere(samples)
    plain_nT, scaled_nT = (np.quantile(np.abs(_magnitude_residual_nT(s, samples)), 0.9) for s in (plain, scaled))
    return scaled if scaled_nT < plain_nT / 2 else plain


def vector_start(samples: CalibrationSamples) -> tuple[Calibration, float]:
    """Regress readings on the reference vector. Also gives the RMS angle between them that is left, in radians."""
    samples = samples.take(complete(samples.expected_nT)).thinned(SEARCH_ROWS)
    design = np.c_[samples.expected_nT[:, 1:], np.ones(len(samples))]
    jacobian = -np.einsum("ni,jk->njik", design, np.eye(3)).reshape(len(samples), 3, 12)
    fit = fit_robust(
        lambda x: (samples.reading_nT - design @ x.reshape(4, 3), jacobian),
        np.linalg.lstsq(design, samples.reading_nT)[0].ravel().astype(float),
        min_scale=MIN_NOISE_NT,
    )
    found = fit.parameters.reshape(4, 3)
    sensor = Calibration.of(found[3], np.linalg.pinv(found[:3].T).astype(float), aligned=True)
    return sensor, float(length(fit.scale) * sensor.median_scale_factor / samples.typical_field_nT)


def white_noise_nT(sensor: Calibration, samples: CalibrationSamples) -> float:
    """The noise on one axis, from the change in residual between neighbouring rows. Repeated readings do not count."""
    fresh = np.diff(samples.reading_nT, axis=0).any(axis=1)
    change_nT = np.diff(_magnitude_residual_nT(sensor, samples))[fresh]
    return max(float(robust_sigma(change_nT[:, None])[0] / np.sqrt(2)), MIN_NOISE_NT)


def _scaled_sphere(samples: CalibrationSamples) -> Calibration:
    """A guess that holds whatever the readings' unit."""
    centre_nT = np.quantile(samples.reading_nT, [0.05, 0.95], axis=0).mean(axis=0)
    radius_nT = max(float(np.median(length(samples.reading_nT - centre_nT))), 1e-12)
    return Calibration.of(centre_nT, np.eye(3) * samples.typical_field_nT / radius_nT)


def _magnitude_residual_nT(sensor: Calibration, samples: CalibrationSamples) -> Floats:
    return residuals(sensor, samples, 0.0)[0][:, 0]

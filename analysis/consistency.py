"""The mismatch between two sensors, from physics that needs no filter. Zero is agreement, and about one is none.

Each allows for what a calibration would correct, such as a bias, but not for a wrong unit, axis or convention.
"""

import numpy as np
from scipy.interpolate import BSpline

from analysis.arrays import SYMMETRIC_BASIS, SYMMETRIC_PAIRS, Floats, complete, length, skew, symmetric
from analysis.environment.frames import EARTH_GM_M3_S2
from analysis.models.inertia_limits import clipped_to_physical
from analysis.verdict_rules import MIN_ROWS

KEPT_SHARE = 0.9
"""Only this share of the rows, the best fitting, is counted, so that spikes do not decide."""

MAX_GYRO_BIAS_RAD_S = 0.05


def mismatch(ours: Floats, theirs: Floats) -> float:
    """The mismatch of two series that should be equal. It is NaN if too few rows have both."""
    both = complete(ours - theirs)
    return _relative_rms(ours[both] - theirs[both], ours[both], theirs[both]) if both.sum() >= MIN_ROWS else np.nan


def rate_mismatch(gyro_rad_s: Floats, other_rad_s: Floats) -> float:
    """The mismatch of two body rates, allowing for a gyro bias."""
    both = complete(gyro_rad_s - other_rad_s)
    if both.sum() < MIN_ROWS:
        return np.nan
    gyro, other = gyro_rad_s[both], other_rad_s[both]
    bias = np.clip(np.median(gyro - other, axis=0), -MAX_GYRO_BIAS_RAD_S, MAX_GYRO_BIAS_RAD_S)
    return _relative_rms(gyro - other - bias, gyro - gyro.mean(axis=0), other - other.mean(axis=0))


def vector_rotation_mismatch(rotation_rad: Floats, step_s: Floats, before: Floats, after: Floats) -> float:
    """The mismatch of the gyro's rotation with the motion in the body of a vector that is fixed in space.

    Both the gyro and the vector's sensor may have a bias.
    """
    middle, moved = (before + after) / 2, after - before
    expected = np.cross(middle, rotation_rad)
    biases = np.concatenate([skew(rotation_rad), skew(middle * step_s[:, None])], axis=2)
    residual = _trimmed_residual(biases, moved - expected)
    if residual is None:
        return np.nan
    # It is measured against the part of the motion that no bias could make.
    ours, theirs = (np.asarray(_trimmed_residual(biases, part + 0 * (moved - expected))) for part in (moved, expected))
    return _relative_rms(residual, ours, theirs)


def affine_fit_mismatch(readings: Floats, expected: Floats) -> tuple[float, Floats]:
    """The mismatch under the best matrix and offset, and that matrix, which takes `expected` to the readings."""
    both = complete(readings - expected)
    if both.sum() < MIN_ROWS:
        return np.nan, np.eye(3)
    readings, expected = (part[both] - part[both].mean(axis=0) for part in (readings, expected))
    kept = np.ones(len(readings), bool)
    for _ in range(2):
        matrix = np.linalg.lstsq(expected[kept], readings[kept], rcond=1e-3)[0].astype(float)
        misfit = length(readings - expected @ matrix)
        kept = misfit <= np.quantile(misfit, KEPT_SHARE)
    return _relative_rms(readings - expected @ matrix, readings, readings), matrix.T


def variation_mismatch(readings: Floats, expected: Floats) -> float:
    """The mismatch of vectors that should be equal but for an offset."""
    both = complete(readings - expected)
    return mismatch(*(part[both] - part[both].mean(axis=0) for part in (readings, expected))) if both.any() else np.nan


def magnitude_residual(readings: Floats, magnitude: Floats, *, is_calibrated: bool) -> Floats | None:
    """Each row's squared magnitude less the reference's, after any hard and soft iron. None if the rows are too few."""
    if is_calibrated:
        residual = np.asarray(length(readings) ** 2 - magnitude**2)
        return residual if np.isfinite(residual).sum() >= MIN_ROWS else None
    rows, columns = np.transpose(SYMMETRIC_PAIRS)
    centred = (readings - np.nanmean(readings, axis=0)) / (np.nanstd(readings) + 1e-300)
    design = np.column_stack([centred[:, rows] * centred[:, columns], centred, np.ones(len(centred))])
    fitted = _trimmed_residual(design[:, None], magnitude[:, None] ** 2, keep_rows=True)
    return None if fitted is None else fitted[:, 0]


def ellipsoid_misfit(readings: Floats, magnitude: Floats) -> float:
    """The median misfit of the readings' squared size after any hard and soft iron, even in a constant field."""
    x, y, z = (centred := readings - readings.mean(axis=0)).T
    design = np.column_stack([x * y, x * z, y * z, x**2 - y**2, y**2 - z**2, centred, magnitude**2, np.ones(len(x))])
    design /= np.nanmax(np.abs(design), axis=0) + 1e-300
    left = _trimmed_residual(design[:, None], length(centred)[:, None] ** 2, keep_rows=True)
    return np.nan if left is None else float(np.nanmedian(np.abs(left)))


def magnitude_mismatch(readings: Floats, magnitude: Floats, *, is_calibrated: bool) -> float:
    """The mismatch of a field's magnitude, as a share of how much the reference's changes."""
    if (residual := magnitude_residual(readings, magnitude, is_calibrated=is_calibrated)) is None:
        return np.nan
    known = np.isfinite(residual)
    variation = (magnitude[known] ** 2 - np.mean(magnitude[known] ** 2))[:, None]
    return _relative_rms(residual[known, None], variation, variation)


def free_magnitude_mismatch(time_s: Floats, readings: Floats, knot_s: float = 300.0) -> float:
    """The mismatch of the magnitude with the best curve that changes as slowly as it would along any orbit."""
    pieces = int(np.ptp(time_s) // knot_s)
    if not 4 <= pieces <= len(time_s) // 8:
        return np.nan
    knots = np.r_[[time_s[0]] * 3, np.linspace(time_s[0], time_s[-1], pieces + 1), [time_s[-1]] * 3]
    slow = BSpline.design_matrix(time_s, knots, 3).toarray()
    x, y, z = (scaled := readings / length(readings).mean()).T
    distortion, square = np.column_stack([x, y, z, x * y, x * z, y * z, x**2 - y**2, x**2 - z**2]), length(scaled) ** 2
    found = np.linalg.lstsq(np.hstack([slow, distortion]), square)[0]
    variation = (slow @ found[: slow.shape[1]])[:, None]
    residual = (square - distortion @ found[slow.shape[1] :])[:, None] - variation
    return _relative_rms(residual, variation - variation.mean(), variation - variation.mean())


def scale_mismatch(readings: Floats, magnitude: float) -> float:
    """How far the readings are too large or too small for a field of this size, whatever their bias; or zero."""
    widest = np.quantile(length(readings - np.median(readings, axis=0)), KEPT_SHARE) / 2
    largest = np.quantile(length(readings), KEPT_SHARE)
    return float(min(max(np.log(max(widest / (2 * magnitude), magnitude / (3 * largest + 1e-300))), 0.0), 1.0))


def momentum_mismatch(rate: Floats, wheels: Floats, span_s: Floats, inertia: Floats | None) -> float:
    """The mismatch of the wheels' momentum with the body's, by Euler's equation integrated over n spans.

    Rates and wheels are (n, k, 3): k even samples across each span. With no inertia, the best physical one is taken.
    """

    def impulse(momentum: Floats) -> Floats:
        gyroscopic = np.trapezoid(np.cross(rate, momentum), axis=1) * (span_s / (rate.shape[1] - 1))[:, None]
        return np.asarray(momentum[:, -1] - momentum[:, 0] + gyroscopic)

    by_wheels = impulse(wheels)
    if inertia is None:
        design = np.stack([impulse(rate @ entry) for entry in SYMMETRIC_BASIS.T.reshape(6, 3, 3)], axis=2)
        if (known := complete(design) & complete(by_wheels)).sum() < MIN_ROWS:
            return np.nan
        entries = np.linalg.lstsq(design[known].reshape(-1, 6), -by_wheels[known].ravel())[0].astype(float)
        inertia = clipped_to_physical(symmetric(entries))
    return mismatch(-by_wheels, impulse(rate @ inertia))


def gravity_mismatch(position_m: Floats, step_s: Floats) -> float:
    """The mismatch with gravity of inertial positions (n, 3, 3), taken before, at and after each of n times."""
    acceleration = (position_m[:, 0] - 2 * position_m[:, 1] + position_m[:, 2]) / step_s[:, None] ** 2
    return mismatch(acceleration, -EARTH_GM_M3_S2 * position_m[:, 1] / length(position_m[:, 1])[:, None] ** 3)


def _relative_rms(residual: Floats, ours: Floats, theirs: Floats) -> float:
    """The residual's trimmed RMS over the signals'. Trimming is by relative size, so that brief motion is no spike."""
    misfit, size = length(residual) ** 2, (length(ours) ** 2 + length(theirs) ** 2) / 2
    if len(misfit) < MIN_ROWS or not size.any():
        return np.nan
    relative = misfit / (np.minimum(length(ours), length(theirs)) ** 2 + np.median(size) + 1e-300)
    kept = relative <= np.quantile(relative, KEPT_SHARE)
    return float(np.sqrt(misfit[kept].sum() / max(size[kept].sum(), 1e-300)))


def _trimmed_residual(design: Floats, target: Floats, *, keep_rows: bool = False) -> Floats | None:
    """The residual of least squares with a design (n, k, p) on a target (n, k), refitted without the worst rows."""
    known = kept = complete(design) & complete(target)
    if known.sum() < MIN_ROWS:
        return None
    design = design / (np.sqrt(np.mean(design[known] ** 2, axis=(0, 1))) + 1e-300)
    for _ in range(3):
        fitted = np.linalg.lstsq(design[kept].reshape(-1, design.shape[2]), target[kept].ravel(), rcond=1e-6)[0]
        residual = target - design @ fitted
        kept = known & (length(residual) <= np.quantile(length(residual[known]), 0.8))
    return np.asarray(residual if keep_rows else residual[known])

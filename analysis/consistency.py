"""How far one sensor is from another, by physics that needs no filter. Zero is agreement, and about one is none.

Each measure forgives what a calibration would mend, such as a bias, and nothing that a wrong convention does.
"""

import numpy as np
from scipy.interpolate import BSpline

from analysis.arrays import SYMMETRIC_BASIS, SYMMETRIC_PAIRS, Floats, complete, length
from analysis.models.inertia_limits import clipped_to_physical
from analysis.models.rigid_body import EARTH_GM_M3_S2

FEWEST_ROWS = 30
KEPT_SHARE = 0.9
"""Of the rows, the best fitting: spikes must not decide."""

LARGEST_GYRO_BIAS_RAD_S = 0.05


def apart(ours: Floats, theirs: Floats) -> float:
    """For two series that should be equal. NaN if too few rows have both."""
    both = complete(ours - theirs)
    return _share(ours[both] - theirs[both], ours[both], theirs[both]) if both.sum() >= FEWEST_ROWS else np.nan


def rates_apart(gyro_rad_s: Floats, other_rad_s: Floats) -> float:
    both = complete(gyro_rad_s - other_rad_s)
    if both.sum() < FEWEST_ROWS:
        return np.nan
    gyro, other = gyro_rad_s[both], other_rad_s[both]
    bias = np.clip(np.median(gyro - other, axis=0), -LARGEST_GYRO_BIAS_RAD_S, LARGEST_GYRO_BIAS_RAD_S)
    return _share(gyro - other - bias, gyro - gyro.mean(axis=0), other - other.mean(axis=0))


def turning_apart(turn_rad: Floats, step_s: Floats, before: Floats, after: Floats) -> float:
    """A vector that is nearly fixed in space moves in the body against the gyro's turn. Both may have a bias."""
    middle, moved = (before + after) / 2, after - before
    expected = np.cross(middle, turn_rad)
    biases = np.concatenate([_crossing(turn_rad), _crossing(middle * step_s[:, None])], axis=2)
    left = _left_by(biases, moved - expected)
    if left is None:
        return np.nan
    # Against the motion that no bias could make.
    return _share(
        left, np.asarray(_left_by(biases, moved + 0 * expected)), np.asarray(_left_by(biases, expected + 0 * moved))
    )


def map_apart(readings: Floats, expected: Floats) -> tuple[float, Floats]:
    """Under the best matrix and offset; and that matrix, which takes `expected` to the readings."""
    both = complete(readings - expected)
    if both.sum() < FEWEST_ROWS:
        return np.nan, np.eye(3)
    readings, expected = (part[both] - part[both].mean(axis=0) for part in (readings, expected))
    kept = np.ones(len(readings), bool)
    for _ in range(2):
        matrix = np.linalg.lstsq(expected[kept], readings[kept], rcond=1e-3)[0].astype(float)
        misfit = length(readings - expected @ matrix)
        kept = misfit <= np.quantile(misfit, KEPT_SHARE)
    return _share(readings - expected @ matrix, readings, readings), matrix.T


def swings_apart(readings: Floats, expected: Floats) -> float:
    """For vectors that should be equal but for an offset."""
    both = complete(readings - expected)
    return apart(*(part[both] - part[both].mean(axis=0) for part in (readings, expected))) if both.any() else np.nan


def magnitude_left(readings: Floats, magnitude: Floats, *, is_calibrated: bool) -> Floats | None:
    """In each row, the squared magnitude less the reference's, after any bias and matrix; NaN if unknown."""
    if is_calibrated:
        left = np.asarray(length(readings) ** 2 - magnitude**2)
        return left if np.isfinite(left).sum() >= FEWEST_ROWS else None
    rows, columns = np.transpose(SYMMETRIC_PAIRS)
    centred = (readings - np.nanmean(readings, axis=0)) / (np.nanstd(readings) + 1e-300)
    design = np.column_stack([centred[:, rows] * centred[:, columns], centred, np.ones(len(centred))])
    fitted = _left_by(design[:, None], magnitude[:, None] ** 2, keep_rows=True)
    return None if fitted is None else fitted[:, 0]


def magnitudes_apart(readings: Floats, magnitude: Floats, *, is_calibrated: bool) -> float:
    """As a share of how much the reference changes."""
    if (left := magnitude_left(readings, magnitude, is_calibrated=is_calibrated)) is None:
        return np.nan
    known = np.isfinite(left)
    swing = (magnitude[known] ** 2 - np.mean(magnitude[known] ** 2))[:, None]
    return _share(left[known, None], swing, swing)


def from_any_orbit(time_s: Floats, readings: Floats, knot_s: float = 300.0) -> float:
    """As `magnitudes_apart`, against the likeliest magnitude that changes as slowly as along an orbit."""
    pieces = int(np.ptp(time_s) // knot_s)
    if not 4 <= pieces <= len(time_s) // 8:
        return np.nan
    knots = np.r_[[time_s[0]] * 3, np.linspace(time_s[0], time_s[-1], pieces + 1), [time_s[-1]] * 3]
    slow = BSpline.design_matrix(time_s, knots, 3).toarray()
    x, y, z = (scaled := readings / length(readings).mean()).T
    distortion, square = np.column_stack([x, y, z, x * y, x * z, y * z, x**2 - y**2, x**2 - z**2]), length(scaled) ** 2
    found = np.linalg.lstsq(np.hstack([slow, distortion]), square)[0]
    swing = (slow @ found[: slow.shape[1]])[:, None]
    left = (square - distortion @ found[slow.shape[1] :])[:, None] - swing
    return _share(left, swing - swing.mean(), swing - swing.mean())


def sizes_apart(readings: Floats, magnitude: float) -> float:
    """How far readings are too wide or too small for a field of this size, whatever their bias; or zero."""
    widest = np.quantile(length(readings - np.median(readings, axis=0)), KEPT_SHARE) / 2
    largest = np.quantile(length(readings), KEPT_SHARE)
    return float(min(max(np.log(max(widest / (2 * magnitude), magnitude / (3 * largest + 1e-300))), 0.0), 1.0))


def momentum_apart(rate: Floats, wheels: Floats, span_s: Floats, inertia: Floats | None) -> float:
    """Rates and wheels are (n, k, 3): k even samples across each of n spans. With no inertia, any possible one."""

    def impulse(momentum: Floats) -> Floats:
        turning = np.trapezoid(np.cross(rate, momentum), axis=1) * (span_s / (rate.shape[1] - 1))[:, None]
        return np.asarray(momentum[:, -1] - momentum[:, 0] + turning)

    by_wheels = impulse(wheels)
    if inertia is None:
        design = np.stack([impulse(rate @ entry) for entry in SYMMETRIC_BASIS.T.reshape(6, 3, 3)], axis=2)
        if (known := complete(design) & complete(by_wheels)).sum() < FEWEST_ROWS:
            return np.nan
        entries = np.linalg.lstsq(design[known].reshape(-1, 6), -by_wheels[known].ravel())[0]
        inertia = clipped_to_physical((SYMMETRIC_BASIS @ entries).reshape(3, 3))
    return apart(-by_wheels, impulse(rate @ inertia))


def from_free_fall(position_m: Floats, step_s: Floats) -> float:
    """For positions (n, 3, 3): before, at and after each of n times, in an inertial frame."""
    acceleration = (position_m[:, 0] - 2 * position_m[:, 1] + position_m[:, 2]) / step_s[:, None] ** 2
    return apart(acceleration, -EARTH_GM_M3_S2 * position_m[:, 1] / length(position_m[:, 1])[:, None] ** 3)


def _share(left: Floats, ours: Floats, theirs: Floats) -> float:
    """The rows are judged against their own sizes too, or the few that move would be taken for spikes."""
    misfit, size = length(left) ** 2, (length(ours) ** 2 + length(theirs) ** 2) / 2
    if len(misfit) < FEWEST_ROWS or not size.any():
        return np.nan
    oddness = misfit / (np.minimum(length(ours), length(theirs)) ** 2 + np.median(size) + 1e-300)
    kept = oddness <= np.quantile(oddness, KEPT_SHARE)
    return float(np.sqrt(misfit[kept].sum() / max(size[kept].sum(), 1e-300)))


def _crossing(vectors: Floats) -> Floats:
    return np.cross(vectors[:, :, None], np.eye(3)[None], axis=1)


def _left_by(design: Floats, target: Floats, *, keep_rows: bool = False) -> Floats | None:
    """What least squares on (n, k, p) leaves of (n, k), fitted again without the worst rows."""
    known = kept = complete(design) & complete(target)
    if known.sum() < FEWEST_ROWS:
        return None
    sizes = np.sqrt(np.mean(design[known] ** 2, axis=(0, 1))) + 1e-300
    for _ in range(3):
        left = (
            target
            - design
            / sizes
            @ np.linalg.lstsq(design[kept].reshape(-1, len(sizes)) / sizes, target[kept].ravel(), rcond=1e-6)[0]
        )
        kept = known & (length(left) <= np.quantile(length(left[known]), 0.8))
    return np.asarray(left if keep_rows else left[known])

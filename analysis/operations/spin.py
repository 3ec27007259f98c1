"""The body rate: its size, its axis, and whether it grows or decays."""

from dataclasses import dataclass

import numpy as np
from scipy import stats

from analysis.arrays import Floats, length

BLOCKS = 12
"""Errors are taken from the scatter of this many block means, since neighbouring rows are not independent."""

MIN_ALIGNMENT = 0.8
MIN_EXPLAINED_SHARE, MAX_FALSE_ALARM, MIN_CHANGE_SHARE = 0.8, 1e-3, 0.05
MAX_FORECAST_SPANS = 10.0
MIN_TUMBLE_RAD_S = np.radians(3)


@dataclass(frozen=True, eq=False)
class MeanAxis:
    """`alignment` is the length of the mean unit vector: 1 for a fixed axis, near 0 for none."""

    direction: Floats
    sigma: Floats
    alignment: float
    cone_rad: float

    @property
    def is_steady(self) -> bool:
        return self.alignment >= MIN_ALIGNMENT


@dataclass(frozen=True)
class RateTrend:
    """A steady change of the rate. The time constant is that of an exponential, and positive either way."""

    first_rad_s: float
    last_rad_s: float
    slope_rad_s2: float
    time_constant_s: float
    time_constant_sigma_s: float
    span_s: float

    def time_to_s(self, target_rad_s: float) -> tuple[float, float] | None:
        """How long after the last block the target is reached, along a line and along an exponential, earlier first.

        A torque-limited law gives the first and a damping law the second. None if the rate moves away, or the
        target lies too far beyond the data.
        """
        linear_s = (target_rad_s - self.last_rad_s) / self.slope_rad_s2
        exponential_s = abs(float(np.log(target_rad_s / self.last_rad_s))) * self.time_constant_s
        early_s, late_s = sorted((linear_s, exponential_s))
        return (early_s, late_s) if early_s > 0 and late_s < MAX_FORECAST_SPANS * self.span_s else None


def block_means(values: Floats) -> Floats:
    return np.array([block.mean(axis=0) for block in np.array_split(values, min(BLOCKS, len(values)))])


def standard_error(values: Floats) -> Floats:
    """The standard error of the mean of two or more correlated rows."""
    means = block_means(values)
    return np.asarray(means.std(axis=0, ddof=1) / np.sqrt(len(means)))


def mean_axis(rate_rad_s: Floats) -> MeanAxis | None:
    """The mean direction of the rate, and the RMS angle of the rate from it. None if the body does not turn."""
    size = length(rate_rad_s)
    directions = rate_rad_s[size > 0] / size[size > 0, None]
    if len(directions) < 2 or (alignment := float(np.linalg.norm(directions.mean(axis=0)))) < 1e-9:
        return None
    direction = directions.mean(axis=0) / alignment
    angles_rad = np.arccos(np.clip(directions @ direction, -1, 1))
    return MeanAxis(
        direction, standard_error(directions) / alignment, alignment, float(np.sqrt(np.mean(angles_rad**2)))
    )


def rate_trend(time_s: Floats, size_rad_s: Floats) -> RateTrend | None:
    """None unless a line or an exponential explains most of the change: slews and noise have no time constant."""
    at_s, means = block_means(time_s), block_means(size_rad_s)
    if len(means) < 5 or means.min() <= 0 or np.ptp(means) < MIN_CHANGE_SHARE * means.mean():
        return None
    line, curve = stats.linregress(at_s, means), stats.linregress(at_s, np.log(means))
    best = max(line, curve, key=lambda fit: abs(fit.rvalue))
    if best.rvalue**2 < MIN_EXPLAINED_SHARE or best.pvalue > MAX_FALSE_ALARM or line.slope * curve.slope <= 0:
        return None
    return RateTrend(
        first_rad_s=float(means[0]),
        last_rad_s=float(means[-1]),
        slope_rad_s2=float(line.slope),
        time_constant_s=float(1 / abs(curve.slope)),
        time_constant_sigma_s=float(curve.stderr / curve.slope**2),
        span_s=float(np.ptp(at_s)),
    )


def start_of_rise(rates_rad_s: Floats) -> int | None:
    """The pass of the lowest rate, if the rate has risen steadily since then, by half and to a tumble."""
    if len(rates_rad_s) < 3:
        return None
    since = rates_rad_s[(lowest := int(np.argmin(rates_rad_s))) :]
    if len(since) < 3 or since[-1] < max(1.5 * since[0], MIN_TUMBLE_RAD_S) or since[-1] < 0.8 * since.max():
        return None
    return lowest if stats.spearmanr(np.arange(len(since)), since).statistic > 0.7 else None

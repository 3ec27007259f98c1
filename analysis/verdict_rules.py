"""The rules behind every verdict, the check and the uplink. Each threshold stands here once, with its reason.

A rule gives the sentence that says what is wrong, or None. docs/verdicts.md holds the same table.
"""

import numpy as np

from analysis.arrays import Floats, Mask, length

# Significance and agreement
SIGNIFICANT_SIGMAS = 3.0
"""A term or a change this far from zero is taken as real. Chance gives that once in 370 tries."""
MAX_SIGMAS = 5.0
"""Two estimates this many sigmas apart disagree. The margin allows for error bars that are a third too small."""
NOTABLE_RATIO = 1.25
"""Two residuals within this ratio are alike, since a few dozen rows give an RMS no more closely."""
CLEAR_RATIO = 1.5
"""A residual this many times another is clearly the larger."""
DECISIVE_RATIO = 3.0
"""An explanation whose residual is this many times smaller than another's rules the other out."""

# Enough data
MIN_ROWS = 40
"""Fewer rows give the noise, and so every error bar, to worse than about a tenth."""
MIN_RIGID_BODY_ROWS = 60
"""Euler's equation needs ten rows for each of the inertia's six entries."""
MIN_RUNS = 20
"""This many closed-loop runs have a 95 % chance of revealing a fault that affects one run in seven."""
MIN_SOLVED_SHARE = 0.7
"""An attitude history must cover this share of the span to stand for the pass."""
DIPOLE_TIME_S = 1000.0
"""In this sixth of a low orbit the field turns enough for a dipole to show, so torques are judged over it."""
MIN_SINCE_STEP_S = 600.0
"""A shorter change of torque cannot be told from the field model's error, which lasts some 300 s."""

# Observability
MAX_DILUTION = 25.0
"""Past this, a model error of 1 % of the field could move a calibration by a quarter of the field."""
MIN_FIELD_ROTATION_RAD = 4.0
"""With one direction and no gyro, a false attitude can fit until that direction has turned this far: 0.4 orbits."""
MAX_KINEMATIC_RAD = np.radians(20)
"""Past this rotation between samples, an interpolated rate errs as a misalignment would."""
MAX_DYNAMIC_RAD = np.radians(65)
"""Past this rotation between samples, not even Euler's equation follows the motion."""

# Consistency and whiteness of the residuals
MAX_OUTLIER_SHARE = 0.2
"""A larger share of outliers is systematic, and a robust fit may then have kept the wrong rows."""
NEGLIGIBLE_SHARE = 0.02
"""A misfit under this share of the signal is usual in real sensors. It only inflates the error bars."""
MAX_RESIDUAL_SHARE = 0.1
"""A model that leaves more than this share of the signal does not describe it."""
MAX_UNEXPLAINED_SHARE = 0.5
"""If over this share of the change in rate needs an unlogged torque, the motion does not show the inertia."""
MAX_INFLATION = 5.0
"""Error bars are inflated for residuals that are large or not white. Past this factor the model itself is wrong."""
MAX_CUSUM = 1.9
"""The cumulative sum of white residuals passes this once in 700 times. That of a drifting bias nearly always does."""
MAX_ANTICORRELATION = 0.6
"""A negative autocorrelation this strong, at a lag of one to three rows, shows a motion too fast for the sampling."""
MAX_RATE_JUMPS = 3
"""A few jumps of the rate are glitches. More are time stamps that skip, or a torque that is not logged."""

# Plausible values
MAX_SIZE_RATIO = 2.5
"""No gain or inertia is this many times larger or smaller than stated, unless a unit is wrong."""
MAX_SCALE_ERROR = 0.15
"""A gyro's or a tachometer's scale factor is never this far off, unless a unit or an axis is wrong."""
MAX_MISALIGNMENT_RAD = np.radians(15)
"""A sensor that is further out of line than this is mounted otherwise than declared."""
MAX_WHEEL_MISALIGNMENT_RAD = np.radians(5)
"""Wheels that are further out of line are skewed among themselves too, which passes for products of inertia."""
MAX_BIAS_TO_NOISE = 100.0
"""Star images cannot tell a gyro's bias from an error in the scan rate, which is the likelier cause of a larger one."""

# A sigma small enough to be of use
MAX_SIGMA_SHARE = 0.1
"""A larger relative sigma of a field or a blur curve, or a larger attitude sigma in rad, is of no use for control."""
MAX_DIPOLE_SIGMA_SHARE = 0.2
"""A dipole carries the inertia's error too, and cancelling it to a fifth is still worth doing."""
NOTABLE_ACCELERATION_RAD_S2 = 1e-7
"""Gravity gradient in low orbit does this to a body 3 % from spherical. A dipole that does less is negligible."""
MAX_INERTIA_SIGMA_SHARE = 0.03
"""An inertia that is known less well than this is no better than the drawings."""

# The check of the mission file
MAX_ACCEPTED_MISFIT = 0.35
"""A relative residual above this neither confirms a declaration nor supports an alternative."""
MIN_ORBIT_MISFIT = 0.01
"""The models of the field and of gravity can be off by this share, so a smaller misfit is no error."""
MIN_ATTITUDE_MISFIT = 2e-3
"""Interpolating an attitude sensor can leave this share, so a smaller misfit is no error."""


def duration(time_s: float) -> str:
    size_s, unit = (1, "s") if time_s < 180 else (60, "minutes") if time_s < 3 * 3600 else (3600, "hours")
    return f"{max(time_s / size_s, 1):,.0f} {unit}"


def too_few_rows(count: int, what: str, step_s: float = 0.0, needed: int = MIN_ROWS) -> str | None:
    """`what` says what the rows have, and `step_s` how far apart they are."""
    if count >= needed:
        return None
    more = f"{duration((needed - count) * step_s)} more at this sampling, or log faster" if step_s else "a longer span"
    return f"Only {count} rows {what}, and {needed} are needed to trust the error bars. Give {more}."


def too_many_outliers(is_outlier: Mask, sensor: str) -> str | None:
    if len(is_outlier) == 0 or (share := is_outlier.mean()) <= MAX_OUTLIER_SHARE:
        return None
    return f"{share:.0%} of the rows of the {sensor} do not fit the solution that suits the rest."


def inconsistent(sensor: str, over_noise: float, over_signal: float) -> str | None:
    """The residuals' RMS is given as a multiple of the sensor's own noise, and as a share of its signal."""
    is_gross = over_noise > CLEAR_RATIO and over_signal > MAX_RESIDUAL_SHARE
    if not (is_gross or (over_noise > MAX_INFLATION and over_signal > NEGLIGIBLE_SHARE)):
        return None
    return (
        f"The residuals of the {sensor} are {over_noise:.1f} times its own noise, and {over_signal:.0%} of its signal."
    )


def not_white(inflation: float) -> str | None:
    if inflation <= MAX_INFLATION:
        return None
    return f"The residuals drift {inflation:.1f} times as far as noise would, so the sensors disagree."


def swing_rows(rows: Floats) -> int | None:
    """The few rows after which a series (n, k) swings back, if it does.

    White noise does not, and neither does any motion with ten rows or more to a cycle.
    """
    if len(rows) < MIN_ROWS:
        return None
    centred = rows - rows.mean(axis=0)
    limit = -MAX_ANTICORRELATION * np.sum(centred**2, axis=0)
    return next((lag for lag in (1, 2, 3) if np.any(np.sum(centred[lag:] * centred[:-lag], axis=0) < limit)), None)


def undersampled(rows: Floats, what: str, step_s: float) -> str | None:
    if (lag := swing_rows(rows)) is None:
        return None
    return (
        f"{what} swing back every {lag * step_s:.2g} s or so, with rows {step_s:.2g} s apart, so the sampling is too "
        f"slow for the motion. Log every {lag * step_s / 10:.2g} s or faster."
    )


def disagreement(sigmas: float | None, both: str) -> str | None:
    """`both` names two estimates of one thing. `sigmas` is None if they cannot be compared."""
    return f"{both} are {sigmas:.0f} sigma apart." if sigmas is not None and sigmas > MAX_SIGMAS else None


def is_wrong_size(ratio: float) -> bool:
    return not 1 / MAX_SIZE_RATIO <= ratio <= MAX_SIZE_RATIO


def more_data(sigma_over_limit: float, span_s: float = 0.0) -> str | None:
    """How much data would bring a sigma to its limit, as it falls with their square root. None if past all reason."""
    if not (times := sigma_over_limit**2) < 100:
        return None
    if span_s:
        return f"At this rate it would take about {duration(times * span_s)} of such data, not {duration(span_s)}."
    return f"At this rate it would take about {np.ceil(10 * times) / 10:.2g} times as much such data."


def is_worth_sending(correction: Floats, sigma: Floats) -> bool:
    """Whether a correction is significant, and likely to leave less error than it takes away.

    The square of an estimated correction holds the error that it takes away, and its own variance once more.
    """
    is_significant = np.any(np.abs(correction) > SIGNIFICANT_SIGMAS * sigma)
    return bool(is_significant and length(np.ravel(correction)) > 2**0.5 * length(np.ravel(sigma)))

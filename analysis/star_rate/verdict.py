"""When a rate from star images may be believed. docs/star-rate.md lists the rules."""

import numpy as np

from analysis.arrays import Floats, length
from analysis.filtering.innovations import slow_excess
from analysis.filtering.robust import solve
from analysis.results import Objection, Verdict, show_direction
from analysis.star_rate.blur_curve import IDEAL_SLOPE, A, Curve
from analysis.star_rate.joint import Fit
from analysis.star_rate.sign_ambiguity import Choice, blur_axes

FEWEST_STARS = 50
MOST_OUTLYING = 0.15
MOST_WIDENING, MOST_GYRO_WANDER = 2.5, 1.4
MOST_DRIFT = 1.9
"""White noise passes this once in 700 times. A bias that moves enough to flip a sign nearly always does."""

MOST_GYRO_SCALE_ERROR = 0.05
MOST_BIAS_NOISES = 100.0
MOST_SIGMAS = 6.0
MOST_SLOPE_SIGMA = 0.1
MOST_PAST_CURVE = 0.2
MOST_MIRROR_SIGMAS = 5.0
CHECK = "Check the camera's axes, exposure and pixel size, the scan rate, and the gyro's columns and unit."
CHECK_BLUR = "A focus that jumps, or stars of unlike colours with none given, can do this too."


def object_to_calibration(curve: Curve) -> list[Objection]:
    slopes, sigmas = curve.terms[curve.place(A)], np.sqrt(np.diag(curve.covariance))[curve.place(A)]
    if np.any(sigmas > MOST_SLOPE_SIGMA * IDEAL_SLOPE):
        reason = "The calibration's known rates are too few or too slow to fix A. Streaks of two pixels or more would."
        return [Objection(Verdict.WEAK, reason)]
    if np.all((slopes > 0.15 * IDEAL_SLOPE) & (slopes < 1.5 * IDEAL_SLOPE)):
        return []
    reason = (
        f"The calibration gives A at {slopes[0] / IDEAL_SLOPE:.2g} and {slopes[1] / IDEAL_SLOPE:.2g} times what the "
        "optics do. Check the axes, the exposure, the pixel size, and that the known rates are in rad/s."
    )
    return [Objection(Verdict.FAILED, reason, "calibration")]


def object_to_fit(fit: Fit, widening: float) -> list[Objection]:
    prior = fit.problem.prior
    moved = fit.curve.terms - prior.terms
    if np.mean(np.abs(fit.streak) > 1.2 * prior.longest_px) > MOST_PAST_CURVE:
        reason = f"Many streaks are longer than the {prior.longest_px:.1f} pixels for which the curve holds. {CHECK}"
    elif fit.is_outlier.mean() > MOST_OUTLYING or widening > MOST_WIDENING or not _gyro_follows(fit):
        reason = f"The stars and the gyro do not tell of the same motion. {CHECK} {CHECK_BLUR}"
    elif np.sqrt(moved @ solve(prior.covariance, moved)) > MOST_SIGMAS + np.sqrt(len(moved)):
        reason = f"These stars fit only with another curve than was expected. The focus may have moved. {CHECK}"
    elif slow_excess(fit.gyro_residual) > MOST_GYRO_WANDER or _drift(fit.gyro_residual) > MOST_DRIFT:
        reason = "The gyro wanders from the stars, so a sign may be wrong. Check its axes, or give a shorter span."
        return [Objection(Verdict.WEAK, reason)]
    else:
        return []
    return [Objection(Verdict.FAILED, reason)]


def _drift(sigmas: Floats) -> float:
    """The furthest that a running sum strays, in units of its usual reach."""
    return float(np.abs(np.cumsum(sigmas - sigmas.mean(axis=0), axis=0)).max() / np.sqrt(len(sigmas)))


def _gyro_follows(fit: Fit) -> bool:
    """A noisy gyro hides a wrong axis or unit from row to row, but not from a regression on the rate."""
    rate = (fit.problem.gyro @ fit.coefficients).reshape(-1, 3)
    swing = (rate - rate.mean(axis=0)) * np.sqrt(fit.problem.gyro_weight[:3])
    sigmas = np.sum(swing * fit.gyro_residual, axis=0) / (length(swing.T) + 1e-12)
    return bool(np.all(np.abs(sigmas) < MOST_SIGMAS + MOST_GYRO_SCALE_ERROR * length(swing.T)))


def object_to_bias(fit: Fit) -> list[Objection]:
    """The stars show only the excess, so an error in the scan rate goes whole into the bias."""
    if (noises := np.max(np.abs(fit.bias) * np.sqrt(fit.problem.gyro_weight[:3]))) <= MOST_BIAS_NOISES:
        return []
    reason = (
        f"The gyro's bias comes out {noises:.0f} times its noise. Check scan_rate_rad_s, and the gyro's unit and axes."
    )
    return [Objection(Verdict.WEAK, reason)]


def object_to_axes(axes: Floats) -> list[Objection]:
    """`axes` are those of the sound stars."""
    distinct = blur_axes(axes)
    strengths, directions = np.linalg.eigh(distinct.T @ distinct)
    if strengths[0] > 0.05:
        return []
    unseen = directions[:, 0] * np.sign(directions[np.abs(directions[:, 0]).argmax(), 0])
    reason = (
        f"No star is blurred by a turn about {show_direction(unseen)}. That needs stars from another field of view."
    )
    return [Objection(Verdict.WEAK, reason)]


def object_to_mirrors(choice: Choice) -> list[Objection]:
    """A rival that only differs here and there, by little, just widens the error bars."""
    sigma = np.sqrt(np.diag(choice.best.normal.constants_covariance))[:3]
    for rival, _ in choice.rivals:
        if np.any(np.abs(apart := rival.bias - choice.best.bias) > MOST_MIRROR_SIGMAS * sigma):
            axis = show_direction(apart / length(apart) * np.sign(apart[np.abs(apart).argmax()]))
            reason = (
                f"The rate about {axis} fits as well with the other sign, since it changes too little for the gyro to "
                "tell. Give a span in which it changes by a pixel an exposure, or log an attitude sensor too."
            )
            return [Objection(Verdict.WEAK, reason)]
    return []

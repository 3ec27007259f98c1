"""Whether a rate from star images may be believed, and the words that say why not."""

import numpy as np

from analysis import verdict_rules as rules
from analysis.arrays import Floats, length
from analysis.filtering.innovations import slow_excess
from analysis.filtering.robust import solve
from analysis.models.star_camera import IDEAL_SLOPE, A, BlurCurve
from analysis.results import Objection, failed, show_axis, weak
from analysis.star_rate.joint import RateFit
from analysis.star_rate.sign_ambiguity import SignResolution, blur_axes
from analysis.star_rate.smoother import MAX_DENSITY

GYRO_SCALE_ERROR = 0.05
"""The stars do not estimate the gyro's scale factors, which may be off by this much."""
CHECK = "Check the camera's axes, exposure and pixel size, the scan rate, and the gyro's columns and unit."
CHECK_BLUR = "A focus that jumps, or stars of unlike colours with none given, can do this too."


def object_to_calibration(curve: BlurCurve) -> list[Objection]:
    slopes, sigmas = curve.terms[curve.place(A)], np.sqrt(np.diag(curve.covariance))[curve.place(A)]
    if (times := sigmas.max() / (rules.MAX_SIGMA_SHARE * IDEAL_SLOPE)) > 1:
        reason = "The calibration's rates are too few or too slow to show how the blur grows with the rate (A)."
        return weak(f"{reason} Add stars with streaks of two pixels or more.", rules.more_data(times) or "")
    if np.all((slopes > 0.15 * IDEAL_SLOPE) & (slopes < 1.5 * IDEAL_SLOPE)):
        return []
    reason = (
        f"In the calibration the blur grows with the rate (A) {slopes[0] / IDEAL_SLOPE:.2g} and "
        f"{slopes[1] / IDEAL_SLOPE:.2g} times as fast as the optics predict, along the rows and the columns. Check the "
        "axes, the exposure, the pixel size, and that the known rates are in rad/s."
    )
    return failed(reason, suspect="calibration")


def object_to_fit(fit: RateFit, inflation: float) -> list[Objection]:
    prior = fit.problem.prior
    moved = fit.curve.terms - prior.terms
    if (past := np.mean(np.abs(fit.streak) > 1.2 * prior.max_streak_px)) > rules.MAX_OUTLIER_SHARE:
        reason = (
            f"{past:.0%} of the streaks are longer than the {prior.max_streak_px:.1f} pixels for which the curve holds."
        )
        return failed(reason, CHECK)
    if rules.too_many_outliers(fit.is_outlier, "camera") or rules.not_white(inflation) or not _gyro_follows(fit):
        return failed("The stars and the gyro disagree about the motion.", f"{CHECK} {CHECK_BLUR}")
    if np.sqrt(moved @ solve(prior.covariance, moved)) > rules.MAX_SIGMAS + np.sqrt(len(moved)):
        return failed("The stars' blur does not follow the expected curve, so the focus may have moved.", CHECK)
    if slow_excess(fit.gyro_residual) > rules.CLEAR_RATIO or _cusum(fit.gyro_residual) > rules.MAX_CUSUM:
        reason = "The gyro drifts from the stars, so the rate's sign may be wrong."
        return weak(reason, "Check its axes, or shorten the span.")
    if fit.density.max() >= MAX_DENSITY:
        reason = f"The rate changes by about a pixel an exposure in {rules.duration(fit.problem.scale_s)}"
        return weak(f"{reason}, which is too fast for these stars to follow.", "Log more stars, or use a calmer span.")
    return []


def _cusum(sigmas: Floats) -> float:
    """The largest cumulative sum of the residuals, over that expected of white noise."""
    return float(np.abs(np.cumsum(sigmas - sigmas.mean(axis=0), axis=0)).max() / np.sqrt(len(sigmas)))


def _gyro_follows(fit: RateFit) -> bool:
    """A noisy gyro hides a wrong axis or unit from row to row, but not from a regression on the rate."""
    rate = fit.rate_at_gyro
    swing = (rate - rate.mean(axis=0)) * np.sqrt(fit.problem.gyro_weight)
    sigmas = np.sum(swing * fit.gyro_residual, axis=0) / (length(swing.T) + 1e-12)
    return bool(np.all(np.abs(sigmas) < rules.MAX_SIGMAS + GYRO_SCALE_ERROR * length(swing.T)))


def object_to_bias(fit: RateFit) -> list[Objection]:
    """The stars show only the excess, so an error in the scan rate goes whole into the bias."""
    if (noises := np.max(np.abs(fit.bias) * np.sqrt(fit.problem.gyro_weight))) <= rules.MAX_BIAS_TO_NOISE:
        return []
    reason = f"The gyro's bias comes out {noises:.0f} times its noise."
    return weak(reason, "Check scan_rate_rad_s, and the gyro's unit and axes.")


def object_to_axes(axes: Floats) -> list[Objection]:
    """`axes` are those of the usable stars."""
    distinct = blur_axes(axes)
    strengths, directions = np.linalg.eigh(distinct.T @ distinct)
    if strengths[0] > 0.05:
        return []
    reason = f"No star is blurred by a rotation about {show_axis(directions[:, 0])}."
    return weak(reason, "That needs stars from another field of view.")


def object_to_sign_ambiguity(resolution: SignResolution) -> list[Objection]:
    """An ambiguous solution with nearly the same bias is no objection: it only inflates the error bars."""
    sigma = np.sqrt(np.diag(resolution.best.covariance))[:3]
    for alternative, _ in resolution.alternatives:
        if np.any(np.abs(apart := alternative.bias - resolution.best.bias) > rules.MAX_SIGMAS * sigma):
            return weak(
                f"The rate about {show_axis(apart)} fits as well with the other sign, since it changes too little for "
                "the gyro to tell. Give a span in which it changes by a pixel an exposure, or log an attitude sensor."
            )
    return []

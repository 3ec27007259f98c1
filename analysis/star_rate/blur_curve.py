"""Calibrating the blur curve: from stars whose streaks are known, or else from the optics."""

from dataclasses import replace

import numpy as np
from scipy.optimize import brentq

from analysis.arrays import Floats
from analysis.filtering.robust import Prior, fit_robust, normal_equations, robust_sigma, solve
from analysis.models.star_camera import A_COLOUR, ACROSS, IDEAL_SLOPE, MAX_STREAK_PX, TERMS, A, B, BlurCurve, C
from analysis.star_rate.inputs import LineSpreads, StarCamera, Stars
from analysis.verdict_rules import MIN_ROWS

OPTICS_SIGMA, UNTESTED_OPTICS_SIGMA = 0.05, 0.2
"""The relative sigma of A when it comes from the optics: with images to test it on, and without."""


def noise_floor(residual: Floats, sigma: Floats) -> float:
    """The sigma that must be added to the photon noise for it to account for the residuals."""

    def excess(floor: float) -> float:
        return float(robust_sigma((residual / np.hypot(sigma, floor))[:, None])[0]) - 1

    most = 2 * float(np.abs(residual).max()) + 1e-5
    return 1e-6 if excess(1e-6) <= 0 else float(brentq(excess, 1e-6, most, rtol=1e-3))


def fit_blur_curve(spreads: LineSpreads, streak_px: Floats, fields: int) -> BlurCurve:
    """Fit the curve to stars whose streaks are known. A term that they leave unobservable stays near zero."""
    count, spreads = 2 * (TERMS + fields - 1), spreads.crossed_by(streak_px**2)
    curve = BlurCurve(
        terms=np.zeros(count), covariance=np.eye(count), fields=fields, max_streak_px=np.abs(streak_px).max()
    )
    design, size = curve.design(spreads, streak_px**2), float(np.median(spreads.variance))
    prior_sigma = np.r_[10 * size, 0.3 * size, 0.1 * size, 1.0, 0.02, 0.002, 0.002, [0.05 * size] * (fields - 1)]
    prior_sigma, terms, floor = np.tile(prior_sigma, 2), curve.terms, 0.02 * size
    prior = Prior(terms, np.diag(1 / prior_sigma), np.diag(prior_sigma))

    def residuals(terms: Floats) -> tuple[Floats, Floats]:
        noise = np.hypot(spreads.sigma, floor)[:, None]
        return (spreads.variance - design @ terms)[:, None] / noise, -(design / noise)[:, None]

    for _ in range(3):
        terms = (fit := fit_robust(residuals, terms, min_scale=1.0, prior=prior)).parameters
        floor = noise_floor(spreads.variance - design @ terms, spreads.sigma)
    information = normal_equations(fit.residual, fit.jacobian)[0] + fit.prior_information
    return replace(curve, terms=terms, covariance=solve(information, np.eye(count)), floor=floor)


def curve_from_optics(stars: Stars, spreads: LineSpreads, camera: StarCamera) -> BlurCurve:
    """The curve when no rates are known. C starts from the sharpest stars, and is then estimated from the pass."""
    fields = len(camera.axes)
    still = fit_blur_curve(spreads, np.zeros(len(spreads.star)), fields)
    excess = spreads.variance - still.design(spreads, np.zeros(len(spreads.star))) @ still.terms
    terms, covariance = still.terms.copy(), 25 * still.covariance
    terms[still.place(C)] += [np.quantile(np.r_[excess[spreads.direction == k], 0.0], 0.1) for k in (0, 1)]
    covariance[still.place(C), still.place(C)] += (0.3 * terms[still.place(C)]) ** 2
    rising, sigma = still.place(A, A_COLOUR, B, ACROSS), UNTESTED_OPTICS_SIGMA
    terms[rising] = np.repeat([IDEAL_SLOPE, 0, 0, 0], 2)
    if (tried := _streaked(stars, spreads, camera, excess)) is not None:
        terms[rising], sigma = tried.terms[rising], OPTICS_SIGMA
    covariance[rising], covariance[:, rising] = 0.0, 0.0
    covariance[rising, rising] = (sigma * terms[still.place(A)].mean() * np.repeat([1, 0.2, 0.02, 0.05], 2)) ** 2
    return replace(still, terms=terms, covariance=covariance, max_streak_px=MAX_STREAK_PX)


def _streaked(stars: Stars, spreads: LineSpreads, camera: StarCamera, excess: Floats) -> BlurCurve | None:
    """The curve that results when the sharpest stamps are given known streaks and measured again."""
    if stars.images_adu is None or spreads.blur is None:
        return None
    images, parts = np.asarray(stars.images_adu, float), []
    for direction in (0, 1):
        rows = np.flatnonzero(spreads.direction == direction)
        rows = rows[np.argsort(excess[rows])[: min(len(rows) // 4 + 1, 300)]]
        streak_px, axis = np.linspace(0, MAX_STREAK_PX, len(rows)), 2 - direction
        streak_px = np.random.default_rng(0).permutation(streak_px)
        sharp = np.moveaxis(images[spreads.star[rows]], axis, -1)
        smear = np.sinc(np.multiply.outer(streak_px, np.fft.rfftfreq(sharp.shape[-1])))[:, None]
        streaked = np.moveaxis(np.fft.irfft(np.fft.rfft(sharp) * smear, sharp.shape[-1]), -1, axis)
        parts.append((spreads.star[rows], np.outer(streak_px, np.eye(2)[direction]), streaked))
    first, streak_px, streaked = (np.concatenate(part) for part in zip(*parts, strict=True))
    field, colour_nm = (None if given is None else np.asarray(given)[first] for given in (stars.field, stars.colour_nm))
    again = LineSpreads.of(Stars(images_adu=streaked, field=field, colour_nm=colour_nm), camera, spreads.blur.window_px)
    if len(again.star) < MIN_ROWS:
        return None
    added = again.variance - spreads.blur.variance_px2[first[again.star], again.direction]
    again = replace(again, variance=np.median(spreads.variance) + added, sigma=0 * added)
    return fit_blur_curve(again, streak_px[again.star, again.direction], len(camera.axes))

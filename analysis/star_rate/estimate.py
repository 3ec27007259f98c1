"""The rate from star images as callers see it: measure, calibrate, fit with the gyro, and judge."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag

from analysis.arrays import Floats, Mask, as_floats, complete, rms
from analysis.filtering.innovations import inflation_for
from analysis.filtering.signal import spikes, white_noise
from analysis.models.star_camera import FORMULA, A, BlurCurve, C
from analysis.results import Objection, Parameter, Result, Verdict, parameters_with_sigmas, verdict_of
from analysis.samples import GyroSamples
from analysis.sampling import typical_step_s
from analysis.star_rate import verdict as rules
from analysis.star_rate.blur_curve import curve_from_optics, fit_blur_curve
from analysis.star_rate.inputs import LineSpreads, StarCamera, Stars
from analysis.star_rate.joint import RateFit, RateProblem
from analysis.star_rate.sign_ambiguity import SignResolution, resolve_signs
from analysis.star_rate.smoother import Nodes, in_stretches
from analysis.star_rate.stamps import Fault
from analysis.star_rate.unsigned import streak_sizes
from analysis.verdict_rules import MIN_ROWS

STARS_PER_TIME_SCALE = 6
CURVE_ERROR_SHARE = 5e-4
"""The error of the curve that no number of stars averages out, as a share of C."""

BIAS_PRIOR_SIGMA_PX = 1e3


@dataclass(frozen=True, eq=False, kw_only=True)
class StarRateDiagnostics:
    """What the plots need. `known` pairs the calibration's rows with their streaks, in pixels.

    `gyro_excess_rad_s` is the gyro's rate less the scan and the bias.
    """

    spreads: LineSpreads
    curve: BlurCurve
    streak_px: Floats
    known: tuple[LineSpreads, Floats] | None
    gyro_time_s: Floats
    gyro_excess_rad_s: Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class StarRate(Result):
    """`excess_rad_s` is the body's rate less the scan's at each star's time, (n, 3), with `sigma_rad_s`.

    With no gyro it holds sizes, and `is_signed` is false. `evidence` is not part of the stable interface.
    """

    excess_rad_s: Floats | None = None
    sigma_rad_s: Floats | None = None
    is_signed: bool = True
    suspect: str | None = None
    evidence: StarRateDiagnostics | None = None


@dataclass(frozen=True, eq=False)
class _RateEstimate:
    """The rate in pixels an exposure. `covariance` covers any bias, then the curve's terms."""

    rate: Floats
    sigma: Floats
    curve: BlurCurve
    covariance: Floats
    objections: list[Objection]
    fit: RateFit | None = None


def estimate_star_rate(
    stars: Stars,
    camera: StarCamera,
    *,
    calibration: Stars | None = None,
    gyro: GyroSamples | None = None,
    scan_rate_rad_s: ArrayLike = (0.0, 0.0, 0.0),
    gyro_bias: Parameter | None = None,
) -> StarRate:
    """Find the rate in excess of the scan, and the gyro's bias.

    `gyro_bias` is what is known of that already. It may come from the same gyro rows.
    """
    known, window_px, pixel_rad_s = None, camera.window_px, camera.pixel_rate_rad_s
    if calibration is not None:
        seen = LineSpreads.of(calibration, camera, window_px)
        rates = as_floats(np.asarray(calibration.excess_rad_s), "excess_rad_s", (-1, 3))
        seen = seen.take(complete(rates)[seen.star])
        known = seen, np.sum(rates[seen.star] * seen.axis, axis=1) / pixel_rad_s
        window_px = seen.blur.window_px if seen.blur else None
    spreads = LineSpreads.of(stars, camera, window_px)
    time_s = as_floats(np.asarray(stars.time_s), "time_s", (-1,))
    if np.any(np.diff(time_s) < 0):
        raise ValueError("time_s must not fall from one star to the next")
    for rows, where in ((spreads, "the pass"), *([(known[0], "the calibration")] if known else [])):
        if len(rows.star) < 2 * MIN_ROWS:
            reason = f"Fewer than {MIN_ROWS} stars of {where} are usable. Give more, or check the detector."
            return StarRate(verdict=Verdict.WEAK, reasons=(reason,), metrics=_counts(rows))

    curve = fit_blur_curve(*known, len(camera.axes)) if known else curve_from_optics(stars, spreads, camera)
    spreads = spreads.crossed_by(curve.streak_squared(spreads))
    scale_s = max(camera.exposure_s, STARS_PER_TIME_SCALE * typical_step_s(np.unique(time_s[spreads.star])))
    gyro_s, excess = _gyro_rows(gyro, as_floats(scan_rate_rad_s, "scan_rate_rad_s", (3,)))
    # Away from the gyro's samples nothing gives a star's sign.
    covered = _near(time_s, gyro_s, scale_s)
    if covered[spreads.star].sum() < 2 * MIN_ROWS:
        covered, gyro_s, excess = np.ones(len(time_s), bool), gyro_s[:0], excess[:0]
    without_gyro, spreads = int(np.sum(~covered)), spreads.take(covered[spreads.star])
    among = in_stretches(gyro_s, star_s := time_s[spreads.star], scale_s)
    gyro_s, excess, covered = gyro_s[among], excess[among], covered & in_stretches(time_s, star_s, scale_s)
    objections = rules.object_to_calibration(curve) if known else []
    if len(gyro_s) and not objections:
        problem = RateProblem(
            spreads=spreads,
            star_s=star_s,
            wanted_s=time_s[covered],
            scale_s=scale_s,
            gyro_s=gyro_s,
            excess=excess / pixel_rad_s,
            gyro_weight=np.maximum(white_noise(gyro_s, excess / pixel_rad_s), 1e-3) ** -2,
            prior=curve.for_flight(),
            prior_bias=np.zeros(3) + (gyro_bias.value / pixel_rad_s if gyro_bias else 0.0),
            bias_sigma=np.zeros(3) + (gyro_bias.sigma / pixel_rad_s if gyro_bias else BIAS_PRIOR_SIGMA_PX),
        )
        found = _with_gyro(resolve_signs(problem), is_bias_known=gyro_bias is not None)
    else:
        if known is None:
            reason = "With neither a gyro nor a calibration, the sharpest stars are taken to have no streak."
            objections = [Objection(Verdict.WEAK, f"{reason} So the rates are lower bounds. Add either one.")]
        sizes = streak_sizes(spreads, curve, Nodes(np.unique(time_s[covered]), scale_s), star_s, time_s[covered])
        found = _RateEstimate(*sizes, curve, curve.covariance, objections)

    values, jacobian = found.curve.in_units(pixel_rad_s)
    if found.fit:
        values, jacobian = (
            {"gyro_bias": (found.fit.bias * pixel_rad_s, "rad/s"), **values},
            block_diag(pixel_rad_s * np.eye(3), jacobian),
        )
    covariance = jacobian @ found.covariance @ jacobian.T
    rate_rad_s, sigma_rad_s = (_at_every_star(part * pixel_rad_s, covered) for part in (found.rate, found.sigma))
    return StarRate(
        verdict=verdict_of(found.objections),
        reasons=tuple(objection.reason for objection in found.objections),
        notes=_notes(spreads, is_calibrated=known is not None, has_gyro=bool(len(gyro_s)))
        + (f"{without_gyro:,} stars lie where the gyro has no samples, and have no rate.",) * bool(without_gyro)
        + ("The gyro's times miss those of the stars. Check both clocks.",) * bool(gyro and not len(gyro_s)),
        formula=FORMULA + "; rate = gyro - gyro_bias" * bool(found.fit),
        parameters=parameters_with_sigmas(values, covariance),
        covariance=covariance,
        metrics={"rate_sigma_rad_s": rms(sigma_rad_s) if np.isfinite(sigma_rad_s).any() else np.nan}
        | _metrics(spreads, found),
        headline=("rate_sigma_rad_s",),
        excess_rad_s=rate_rad_s,
        sigma_rad_s=sigma_rad_s,
        is_signed=found.fit is not None,
        suspect=next((objection.suspect for objection in found.objections), None),
        evidence=StarRateDiagnostics(
            spreads=spreads,
            curve=found.curve,
            streak_px=np.sqrt(np.nan_to_num(rate_rad_s[spreads.star] * spreads.axis).sum(axis=1) ** 2) / pixel_rad_s,
            known=known,
            gyro_time_s=gyro_s,
            gyro_excess_rad_s=excess - (found.fit.bias * pixel_rad_s if found.fit else 0.0),
        ),
    )


def _near(time_s: Floats, gyro_s: Floats, scale_s: float) -> Mask:
    if not len(gyro_s):
        return np.zeros(len(time_s), bool)
    reach_s = max(scale_s, 2 * typical_step_s(gyro_s))
    return np.asarray(np.searchsorted(gyro_s, time_s + reach_s) > np.searchsorted(gyro_s, time_s - reach_s))


def _gyro_rows(gyro: GyroSamples | None, scan_rad_s: Floats) -> tuple[Floats, Floats]:
    """The gyro's times and its rates less the scan, without gaps and spikes. There are none if too few are left."""
    time_s = as_floats(gyro.time_s if gyro else [], "time_s", (-1,))
    rate_rad_s = as_floats(gyro.rate_body_rad_s if gyro else np.empty((0, 3)), "rate_body_rad_s", (len(time_s), 3))
    if not np.all(np.diff(time_s) > 0):
        raise ValueError("time_s must rise from each row to the next")
    time_s, rate_rad_s = time_s[known := complete(rate_rad_s)], rate_rad_s[known]
    if len(time_s) < MIN_ROWS:
        return time_s[:0], rate_rad_s[:0]
    usable = ~spikes(time_s, rate_rad_s, white_noise(time_s, rate_rad_s) + 1e-15)
    return time_s[usable], rate_rad_s[usable] - scan_rad_s


def _with_gyro(resolution: SignResolution, is_bias_known: bool) -> _RateEstimate:
    fit = resolution.best
    wanted = fit.problem.nodes.at(fit.problem.wanted_s)
    in_sigmas = np.where(fit.is_outlier, 0.0, fit.star_residual / fit.star_noise)
    by_direction = (in_sigmas[fit.problem.spreads.direction == direction, None] for direction in (0, 1))
    inflation = inflation_for([fit.gyro_residual, *by_direction])
    rate = fit.rate[wanted]
    terms = fit.curve.terms
    missed = CURVE_ERROR_SHARE * abs(float(np.mean(terms[fit.curve.place(C)] / terms[fit.curve.place(A)])))
    variance = inflation**2 * fit.smoothed.variance[wanted] + missed**2 / (4 * (rate**2 + missed))
    # It is the square that is measured, so near zero the rate may be nearer still than its slope there says.
    variance *= 1 + 3 * np.exp(1 - (depth := rate**2 / (16 * variance))) * depth
    covariance = inflation**2 * (fit.covariance + _shared_noise_covariance(fit))
    for alternative, chance in resolution.alternatives:
        variance += chance * (alternative.rate[wanted] - rate) ** 2
        apart = np.r_[alternative.bias - fit.bias, alternative.curve.terms - fit.curve.terms]
        covariance = covariance + chance * np.outer(apart, apart)
    objections = (
        rules.object_to_fit(fit, inflation)
        or ([] if is_bias_known else rules.object_to_axes(fit.problem.spreads.axis) or rules.object_to_bias(fit))
        or rules.object_to_sign_ambiguity(resolution)
    )
    return _RateEstimate(rate, np.sqrt(variance), fit.curve, covariance, objections, fit)


def _shared_noise_covariance(fit: RateFit) -> Floats:
    """What the bias's covariance gains when its prior came from the same gyro rows (Bar-Shalom, 1981).

    The two estimates then share the error of the gyro's mean, which averaging them does not lessen. It is at most the
    variance of either. The rate gains nothing: it rests on the gyro less the bias, in which that error cancels.
    """
    problem = fit.problem
    shared = np.minimum(1 / (len(problem.excess) * problem.gyro_weight), problem.bias_sigma**2)
    gain = np.diag(fit.covariance)[:3] / problem.bias_sigma**2
    return np.diag(np.pad(2 * gain * (1 - gain) * shared, (0, len(fit.curve.terms))))


def _at_every_star(values: Floats, covered: Mask) -> Floats:
    placed = np.full((len(covered), 3), np.nan)
    placed[covered] = values
    return placed


def _counts(spreads: LineSpreads) -> dict[str, float]:
    counts = {"stars_kept": float(len(np.unique(spreads.star)))}
    if spreads.blur:
        counts |= {f"stamps_{f.name.lower()}": float(np.sum(spreads.blur.fault == f)) for f in Fault if f != Fault.NONE}
        counts |= {} if spreads.blur.plain else {"window_px": spreads.blur.window_px}
    return counts


def _metrics(spreads: LineSpreads, found: _RateEstimate) -> dict[str, float]:
    metrics = _counts(spreads) | {"variance_noise_px2": float(np.median(np.hypot(spreads.sigma, found.curve.floor)))}
    if found.fit:
        metrics["stars_outlying"] = len(np.unique(spreads.star[found.fit.is_outlier]))
    return metrics


def _notes(spreads: LineSpreads, *, is_calibrated: bool, has_gyro: bool) -> tuple[str, ...]:
    notes = []
    if not is_calibrated:
        tried = ", tested on these stamps," if spreads.blur else ""
        notes.append(
            f"With no calibration, the blur's slope A comes from the optics{tried} and its floor C from these data."
        )
    if not has_gyro:
        notes.append("With no gyro the sign is unknown, so sizes are given. A change of focus would pass for a rate.")
    return tuple(notes)

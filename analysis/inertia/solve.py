"""Least squares for a start, then instruments, prefilter and solution in turn until they settle."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import maximum_filter1d, median_filter

from analysis.arrays import Floats, Mask, rms
from analysis.filtering.resampling import jackknifed
from analysis.filtering.robust import RobustFit, huber_weight, robust_sigma, solve
from analysis.inertia.equation import UNMEASURED, Equation
from analysis.inertia.inputs import Stretch
from analysis.inertia.instruments import Guidance, Instrument
from analysis.inertia.prefilter import Prefilter, Spectrum
from analysis.inertia.smoothing import CUT_OFFS, Smoother
from analysis.models.inertia_limits import clipped_to_physical

FEWEST_SWINGS = 20
MOST_ROUNDS = 25
SETTLED_SIGMAS = 0.05
"""Eased as the rounds go by, since the robust weights can hunt for ever by a small part of a sigma."""

MOST_DELAY_ROWS = 30
WHITE_CORRELATION = 0.02
WILD_SIGMAS = 8.0
LOCAL_ROWS = 31
MOST_CUTTINGS = 3


@dataclass(frozen=True, eq=False, kw_only=True)
class Solution:
    """`fit` has the whitened residual, and as its Jacobian the part of the slopes that the instruments foretell.

    `history` holds the inertia at the start and after each round.
    """

    equation: Equation
    stretches: Sequence[Stretch]
    prefilter: Prefilter
    spectrum: Spectrum
    instrument: Instrument
    fit: RobustFit
    formal_covariance: Floats
    history: tuple[Floats, ...]

    def covariance(self) -> Floats:
        return jackknifed(self.fit, self.formal_covariance)


def least_squares(equation: Equation, stretches: Sequence[Stretch]) -> Equation:
    """The inertia alone, from the low-passed equation. The cut-off is the one at which it explains the most."""
    place, corrected = equation.place("inertia"), [equation.corrected(stretch) for stretch in stretches]
    # With the inertia's own unknowns at zero, what is left is the torque to be explained.
    bare = equation.moved(-equation.values * np.isin(np.arange(len(equation.values)), place))
    columns = [np.dstack([bare.residual(stretch), bare.slopes_in("inertia", stretch)]) for stretch in corrected]
    rows, trials = sum(map(len, columns)), list[tuple[float, Equation]]()
    for share in CUT_OFFS[::-2]:
        if trials and rows * share < FEWEST_SWINGS:
            break
        low_pass = Smoother(float(share))
        smooth = np.concatenate([low_pass.faded(each) for each in columns]).reshape(-1, len(place) + 1)
        torque, slopes, change = smooth[:, 0], smooth[:, 1:], np.zeros(len(equation.values))
        change[place] = -solve(slopes.T @ slopes, slopes.T @ torque)
        unexplained = rms(torque + slopes @ change[place]) / max(rms(torque), 1e-300)
        # A narrower band holds fewer independent rows, so it must explain more to be as good.
        trials.append((unexplained / np.sqrt(share), replace(bare.moved(change), low_pass=low_pass)))
    return min(trials, key=lambda trial: trial[0])[1]


def solve_by_instruments(
    start: Equation, stretches: Sequence[Stretch], guidance: Guidance | None, believed: Floats | None
) -> Solution:
    """`believed` is the inertia that the controller uses, if that is known."""
    residual = np.concatenate([start.residual(start.corrected(stretch)) for stretch in stretches])
    step_s = stretches[0].step_s
    corner_rad_s = 0.3 * np.pi * start.low_pass.share_of_nyquist / step_s
    prefilter = Prefilter.first_guess(residual, step_s, start.is_gyro, corner_rad_s)
    found = _settle(start, stretches, prefilter, None, believed)
    for _ in range(MOST_CUTTINGS):
        pieces = [piece for stretch, wild in _wild_steps(found) for piece in stretch.cut_at(wild)]
        if not pieces or sum(map(len, pieces)) == sum(map(len, found.stretches)):
            break
        found = _settle(found.equation, pieces, found.prefilter, None, believed)
    if guidance is None or not all(map(guidance.covers, found.stretches)):
        return replace(found, history=(start.inertia, *found.history[1:]))
    guided = _settle(start, found.stretches, found.prefilter, guidance, believed)
    place = start.place("inertia")
    spreads = [np.trace(one.formal_covariance[np.ix_(place, place)]) for one in (guided, found)]
    return guided if spreads[0] < 2 * spreads[1] else found


def _settle(
    equation: Equation,
    stretches: Sequence[Stretch],
    prefilter: Prefilter,
    guidance: Guidance | None,
    believed: Floats | None,
) -> Solution:
    history, delay = [equation.inertia], 1 if equation.is_gyro else 2
    for round_number in range(MOST_ROUNDS):
        corrected = [equation.corrected(stretch) for stretch in stretches]
        residual = [prefilter.whiten(equation.residual(stretch)[:, :, None])[:, :, 0] for stretch in corrected]
        slopes = [prefilter.whiten(equation.slopes(stretch)) for stretch in corrected]
        instrument, motions = _motions(equation, corrected, guidance, believed)
        if motions is None:
            # Not before the prefilter has had time to whiten, and never back again, so that it settles.
            delay = max(delay, _memory_rows(np.concatenate(residual))) if round_number > 2 else delay
            instruments = [_delayed(columns, equation, delay) for columns in slopes]
        else:
            instruments = [prefilter.whiten(equation.slopes(motion)) for motion in motions]
        fit, covariance = _two_stages(equation, *map(np.concatenate, (residual, slopes, instruments)))
        change, equation = fit.parameters - equation.values, replace(equation, values=fit.parameters)
        history.append(equation.inertia)

        ends = np.cumsum([len(rows) for rows in residual])[:-1]
        absorbed = _orthonormal(np.concatenate(slopes))
        spectrum = prefilter.spectrum(np.split(fit.residual * fit.scale, ends), np.split(absorbed, ends))
        sigmas = (np.abs(change) / np.sqrt(np.diag(covariance)))[equation.place("inertia")]
        is_settled = round_number > (1 if guidance else 2) and sigmas.max() < SETTLED_SIGMAS * (1 + round_number / 3)
        if is_settled or round_number == MOST_ROUNDS - 1:
            break
        prefilter = prefilter.fitted_to(spectrum)
    return Solution(
        equation=equation,
        stretches=stretches,
        prefilter=prefilter,
        spectrum=spectrum,
        instrument=instrument,
        fit=replace(fit, converged=bool(is_settled)),
        formal_covariance=covariance,
        history=tuple(history),
    )


def _motions(
    equation: Equation, stretches: Sequence[Stretch], guidance: Guidance | None, believed: Floats | None
) -> tuple[Instrument, list[Stretch] | None]:
    if guidance is None:
        return Instrument.PAST, None
    inertia = clipped_to_physical(equation.inertia)
    flown = [guidance.flown(stretch, inertia, inertia if believed is None else believed) for stretch in stretches]
    if all(flown):
        return Instrument.CLOSED_LOOP, list(filter(None, flown))
    return Instrument.GUIDANCE, [guidance.followed(stretch, inertia) for stretch in stretches]


def _memory_rows(white: Floats) -> int:
    """Where the error is white, anything earlier is a valid instrument. This is how far back it is, in truth."""
    tame = np.clip(white, *np.quantile(white, [0.01, 0.99]))
    for lag in range(min(MOST_DELAY_ROWS, len(white) // 20), 0, -1):
        products = tame[lag:] * tame[:-lag]
        if abs(products.sum()) > max(WHITE_CORRELATION * np.sum(tame**2), 4 * np.sqrt(np.sum(products**2))):
            return lag + 1
    return 1


def _delayed(slopes: Floats, equation: Equation, rows: int) -> Floats:
    """The wheels' timing takes centred differences, which reach one row further."""
    delayed = np.zeros(slopes.shape)
    for name in equation.free:
        delay, place = 0 if name in UNMEASURED else rows + (name in ("wheel_lag", "wheel_bend")), equation.place(name)
        delayed[delay:, :, place] = slopes[: max(len(slopes) - delay, 0), :, place]
    return delayed


def _orthonormal(columns: Floats) -> Floats:
    """Columns (n, 3, k) that span the same as these, without those that repeat others."""
    flat = columns.reshape(-1, columns.shape[2])
    products = flat.T @ flat
    size = np.sqrt(np.diag(products)) + 1e-300
    strengths, mixes = np.linalg.eigh(products / size / size[:, None])
    kept = strengths > 1e-11
    return np.asarray(columns @ (mixes[:, kept] / np.sqrt(strengths[kept]) / size[:, None]))


def _two_stages(equation: Equation, residual: Floats, slopes: Floats, instruments: Floats) -> tuple[RobustFit, Floats]:
    """With as many instruments as unknowns this is the paper's solution. In this form it can take priors too."""
    free = equation.free.values()
    mean = np.concatenate([unknown.mean for unknown in free])
    precision = np.concatenate([np.full(len(unknown.mean), unknown.sigma**-2) for unknown in free])
    change, weight = np.zeros(len(mean)), np.ones(residual.shape)
    for attempt in range(3):
        root = np.sqrt(weight)[:, :, None]
        basis = _orthonormal(instruments * root)
        foretold = np.tensordot(basis, slopes * root, ((0, 1), (0, 1)))
        scale = max(float(robust_sigma((residual + slopes @ change).reshape(-1, 1))[0]), 1e-9) if attempt else 1.0
        information = foretold.T @ foretold / scale**2 + np.diag(precision)
        pull = foretold.T @ np.tensordot(basis, residual * root[:, :, 0], ((0, 1), (0, 1))) / scale**2
        change = -solve(information, pull + precision * (equation.values - mean))
        left = residual + slopes @ change
        weight = huber_weight(left / max(float(robust_sigma(left.reshape(-1, 1))[0]), 1e-9))
    fit = RobustFit(
        parameters=equation.values + change,
        residual=left / scale,
        jacobian=basis @ foretold / root / scale,
        scale=np.full(3, scale),
        used=np.ones(left.shape, bool),
        converged=True,
        prior_information=np.diag(precision),
    )
    return fit, solve(information, np.eye(len(mean)))


def _wild_steps(found: Solution) -> list[tuple[Stretch, Mask]]:
    """Where the error leaps far above its neighbours: a glitch, a sensor's jump, or a torque that nobody logged."""
    ends, wild = np.cumsum([len(stretch) - 1 for stretch in found.stretches])[:-1], []
    for stretch, residual in zip(found.stretches, np.split(found.fit.residual, ends), strict=True):
        size = np.abs(residual).max(axis=1)
        usual = np.maximum(median_filter(size, LOCAL_ROWS, mode="mirror"), 1.0)
        wild.append((stretch, maximum_filter1d(size > WILD_SIGMAS * usual, 3)))
    return wild

"""The band in which the rate is signal, and not noise.

A gain between two sensors, such as a gyro's scale or the inertia, shows only where the motion stands clear of both
sensors' noise. A Jacobian taken at the noisy rate would fit that gain to the noise, as least squares does with a noisy
regressor. So it is taken at the rate within this band, which serves as an instrumental variable.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.fft import dct, idct
from scipy.signal import detrend, oaconvolve

from analysis.arrays import Floats, Mask
from analysis.estimation.timeline import Timeline

CLEAR_SIGMAS = 20.0
REACH_RAD = 8.0
"""A derivative takes in this much of the top frequency's phase on each side. Less lets noise in, and more dulls it."""
BAND_SIGMAS, LINE_SIGMAS = 2.0, 5.0
"""How far a half octave's RMS, or one coefficient, must stand above the noise."""


class SignalBand(NamedTuple):
    """`is_signal` (n, 3) marks coefficients of each arc's cosine transform. `is_steady`: only the mean is clear.

    top_rad_s: the highest frequency at which the rate stands clear of the white noise.
    """

    is_signal: Mask
    is_steady: bool
    top_rad_s: float


def signal_band(
    timeline: Timeline,
    rate_rad_s: Floats,
    rate_noises_rad_s: Sequence[float],
    angle_noises_rad: Sequence[float],
    mismatches_rad_s: Sequence[Floats],
) -> SignalBand | None:
    """None with fewer than two sensors.

    The noises are each sensor's white noise. Real noise is seldom white, so `mismatches_rad_s` give how far pairs of
    sensors disagree at each node.
    """
    if len(rate_noises_rad_s) + len(angle_noises_rad) < 2:
        return None
    is_signal, is_steady, top_rad_s = np.empty(rate_rad_s.shape, bool), True, 0.0
    for arc in timeline.arcs:
        spectrum = dct(rate_rad_s[arc], norm="ortho", axis=0)
        frequency_rad_s = np.pi * np.arange(len(spectrum)) / len(spectrum) / timeline.step_s
        noises = [sigma + 0 * frequency_rad_s for sigma in rate_noises_rad_s]
        noises += [sigma * frequency_rad_s for sigma in angle_noises_rad]
        noise = np.sort(noises, axis=0)[1][:, None]
        is_clear = (_by_half_octave(spectrum) > CLEAR_SIGMAS * noise).any(axis=1)
        top_rad_s = float(frequency_rad_s[is_clear].max(initial=top_rad_s))
        for mismatch_rad_s in mismatches_rad_s:
            noise = np.maximum(noise, _by_half_octave(dct(detrend(mismatch_rad_s[arc], axis=0), norm="ortho", axis=0)))
        is_line = np.abs(spectrum) > LINE_SIGMAS * noise
        is_signal[arc] = is_line | (
            _by_half_octave(np.minimum(np.abs(spectrum), LINE_SIGMAS * noise)) > BAND_SIGMAS * noise
        )
        # Without its mean in one arc, a steady rate would seem to step between arcs, and so to show the gyro's matrix.
        is_signal[arc.start] = True
        is_steady &= not np.any((np.abs(spectrum) > CLEAR_SIGMAS * noise)[1:])
    return SignalBand(is_signal, is_steady, top_rad_s)


def within_band(timeline: Timeline, rate_rad_s: Floats, is_signal: Mask) -> Floats:
    parts = (dct(rate_rad_s[arc], norm="ortho", axis=0) * is_signal[arc] for arc in timeline.arcs)
    return np.concatenate([idct(part, norm="ortho", axis=0) for part in parts])


def clear_derivative(timeline: Timeline, rate_rad_s: Floats, top_rad_s: float, order: int) -> Floats:
    """An even derivative of the rate below `top_rad_s`, in a unit of time that is one over that.

    Above it a controller's jitter follows the sensors' noise, and would be taken for a property of the body.
    """
    step, found = top_rad_s * timeline.step_s, np.zeros(rate_rad_s.shape)
    reach = max(int(np.ceil(REACH_RAD / step)), 3)
    offsets = np.arange(-reach, reach + 1)
    # A polynomial is fitted about each node, under a window with no edges.
    weights = np.cos(np.pi / 2 * offsets / (reach + 1)) ** 2
    terms = np.vander(offsets / reach, 5, increasing=True)
    taps = np.linalg.pinv(terms * weights[:, None])[order] * weights * math.factorial(order) / (reach * step) ** order
    for arc in (arc for arc in timeline.arcs if arc.stop - arc.start > len(taps)):
        inner = oaconvolve(rate_rad_s[arc], taps[:, None], "valid", axes=0)
        found[arc] = np.pad(inner, ((reach, reach), (0, 0)), mode="edge")
    return found


def _by_half_octave(spectrum: Floats) -> Floats:
    """Each coefficient's place gets the RMS of its half octave."""
    first = np.unique(np.r_[0, np.rint(6 * 2 ** np.arange(0, np.log2(len(spectrum) / 6), 0.5))]).astype(int)
    first = first[first < len(spectrum)]
    count = np.diff(first, append=len(spectrum))
    return np.repeat(np.sqrt(np.add.reduceat(spectrum**2, first) / count[:, None]), count, axis=0)

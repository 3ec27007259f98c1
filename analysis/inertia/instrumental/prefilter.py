"""The filter that makes the equation's error white, and the noise model that it comes from.

On each of three axes the error, as a torque, has a spectrum of four terms:

    attitude noise w^4 + gyro and wheel noise w^2 + white torque + disturbance / (w^2 + DECAY^2)

Nainer and others (2019, equation 59) add the terms' transfer functions, which can leave the filter unstable. Their
spectra add, so we take the sum's stable factor. Here w = 2 sin(frequency step / 2), the gain of a difference, which
makes that exact for samples.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.fft import dct
from scipy.signal import freqz, lfilter

from analysis.arrays import Floats

DECAY = 0.005
"""The disturbance decays by this much in a row of the band, and so is some fifty times slower than the motion."""
POLES, BINS, FIT_ROUNDS = 3, 40, 60
MIN_SHARE = 1e-3
"""Each term keeps this share of the spectrum where it counts most, so that no pole reaches the unit circle."""


@dataclass(frozen=True, eq=False)
class Spectrum:
    """In each bin, `power` (bins, 3) is the error's variance a row, were it white, and is a mean of `count` values."""

    frequency_rad_s: Floats
    power: Floats
    count: Floats


@dataclass(frozen=True, eq=False)
class Prefilter:
    """The columns of `axes` are the directions in which the noise is uncorrelated. `levels` (3, 4) has their terms."""

    step_s: float
    axes: Floats
    levels: Floats

    @classmethod
    def first_guess(cls, residual: Floats, step_s: float) -> "Prefilter":
        """The residual's roughness gives the noise, and all terms are equal at about the motion's frequency."""
        variance, axes = np.linalg.eigh(np.cov(np.diff(residual, axis=0).T))
        level = np.maximum(variance, 1e-6 * variance.max() + 1e-100) / 100
        return cls(step_s, axes, np.outer(level, 1 / _terms(np.array([0.3]))[0]))

    def power(self, frequency_rad_s: Floats) -> Floats:
        """The noise model, (frequencies, 3). The filter's gain is one over its root."""
        return _terms(frequency_rad_s * self.step_s) @ self.levels.T

    def response(self, frequency_rad_s: Floats) -> NDArray[np.complex128]:
        return np.column_stack([freqz(*self._filter(axis), frequency_rad_s * self.step_s)[1] for axis in range(3)])

    def whiten(self, stretches: Sequence[Floats]) -> list[Floats]:
        """Torques (n, 3, k) become sigmas. What the filter's unknown first state could give is projected out.

        That equals fitting the paper's extra columns for the transients.
        """
        white = [self.axes.T @ torques for torques in stretches]
        for axis in range(3):
            numerator, denominator = self._filter(axis)
            for each in white:
                transients = np.linalg.qr(lfilter([1.0], denominator, np.eye(len(each), POLES), axis=0))[0]
                filtered = lfilter(numerator, denominator, each[:, axis], axis=0)
                each[:, axis] = filtered - transients @ (transients.T @ filtered)
        return white

    def spectrum(self, white: Sequence[Floats]) -> Spectrum:
        """The error's spectrum, from each stretch's whitened residual (n, 3), which leaks less than the error does."""
        # The transients took the lowest frequencies with them.
        angle = np.concatenate([np.pi * np.arange(POLES, len(each)) / len(each) for each in white])
        power = np.concatenate([dct(each, norm="ortho", axis=0)[POLES:] ** 2 for each in white])
        bins = np.unique(np.digitize(angle, np.geomspace(angle.min(), np.pi, BINS)[1:]), return_inverse=True)[1]
        count = np.bincount(bins).astype(float)
        frequency_rad_s = np.bincount(bins, angle) / count / self.step_s
        means = np.column_stack([np.bincount(bins, axis) / count for axis in power.T])
        return Spectrum(frequency_rad_s, means * self.power(frequency_rad_s), count)

    def fitted_to(self, spectrum: Spectrum, share: float) -> "Prefilter":
        """The levels go this `share` of the way to those that maximise Whittle's likelihood."""
        terms, count, levels = _terms(spectrum.frequency_rad_s * self.step_s), spectrum.count[:, None], self.levels
        for _ in range(FIT_ROUNDS):
            model = terms @ levels.T
            levels = levels * ((count * spectrum.power / model / model).T @ terms) / ((count / model).T @ terms)
            levels = np.maximum(levels, MIN_SHARE * (model[:, :, None] / terms[:, None]).min(axis=0) + 1e-100)
        return replace(self, levels=self.levels ** (1 - share) * levels**share)

    def _filter(self, axis: int) -> tuple[Floats, Floats]:
        numerator = np.polyadd(np.convolve(self.levels[axis, :3], [1, DECAY**2]), self.levels[axis, 3:])
        poles, zeros = _stable(np.roots(numerator)), _stable([-(DECAY**2)])
        gain = np.sqrt(np.abs(poles.prod() / zeros.prod()) / numerator[0])
        return gain * np.poly(zeros).real, np.asarray(np.poly(poles).real, float)


def _terms(angle_rad: Floats) -> Floats:
    w = 2 * np.sin(angle_rad / 2)
    return np.column_stack([w**4, w**2, np.ones(len(w)), 1 / (w**2 + DECAY**2)])


def _stable(roots: ArrayLike) -> NDArray[np.complex128]:
    """For each factor w^2 - root, the z inside the unit circle for which it equals |1 - z / exp(j angle)|^2 / z."""
    half = -np.asarray(roots, complex) / 2
    pair = 1 + half + np.sqrt(half * (half + 2)) * np.array([[1], [-1]])
    return np.asarray(1 / np.where(np.abs(pair[0]) >= np.abs(pair[1]), pair[0], pair[1]))

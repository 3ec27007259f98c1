"""The filter that makes the equation's error white, and the noise model that it comes from.

On each of three axes the error, as a torque, has a spectrum of five terms:

    attitude noise w^4 + momentum noise w^2 + sluggish noise + white torque + disturbance / (w^2 + GAMMA^2)

The paper's tracker term `b s^2 + a s` gives the first two, and the wheels and a gyro add to the second. The third is
the sensor's own term again, over 1 + (w lag)^2, for a sensor that filters what it logs.

The paper adds the terms' transfer functions, which can leave the filter unstable. Their spectra add, so we take the
sum's stable factor. With w = 2 sin(frequency step / 2) / step, the gain of a difference, that is exact for samples.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.fft import dct
from scipy.signal import freqz_sos, sosfilt, zpk2sos

from analysis.arrays import Floats
from analysis.filtering.innovations import REAL_GAIN
from analysis.filtering.robust import robust_sigma

GAMMA_PER_S = 0.002
SLUGGISH, TORQUES = 2, slice(3, 5)
LAGS_STEPS = np.array([0.0, 0.5, 1, 1.7, 3, 5, 9, 16, 30])
BINS = 60
FIT_ROUNDS = 150
LEAST_SHARE = 1e-3
"""Of the spectrum, where a term counts most. This keeps every pole off the unit circle, and lets a term come back."""

DIFFERENCES = np.array([[1.0, 1, 1, 1], [0, -1, -2, -3], [0, 0, 1, 3], [0, 0, 0, -1]])


@dataclass(frozen=True, eq=False)
class Spectrum:
    """In bins: `power` (bins, 3) is the error's variance a sample, were it white; `count` values made each."""

    w_rad_s: Floats
    power: Floats
    count: Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class Prefilter:
    """`axes` has in its columns the three along which the noise is uncorrelated. `levels` (3, 5) has their terms."""

    step_s: float
    is_gyro: bool
    axes: Floats
    levels: Floats
    lag_s: float = 0.0

    @classmethod
    def first_guess(cls, residual: Floats, step_s: float, is_gyro: bool, corner_rad_s: float) -> "Prefilter":
        """The sensor's noise as the residual's roughness shows it, and all else equal to that at the corner."""
        rough = np.diff(residual, axis=0)
        size = np.abs(rough / np.maximum(robust_sigma(rough), 1e-100)).max(axis=1)
        usual = rough[size <= max(5.0, np.median(size))]
        variance, axes = np.linalg.eigh(usual.T @ usual / len(usual))
        level = np.maximum(variance, 1e-6 * variance.max() + 1e-100) * (step_s**2 / 6 if is_gyro else step_s**4 / 20)
        at_corner = _shapes(np.array([corner_rad_s]), is_gyro, 0.0)[0]
        ratios = np.divide(at_corner[int(is_gyro)], at_corner, out=np.zeros(5), where=at_corner > 0)
        return cls(step_s=step_s, is_gyro=is_gyro, axes=axes, levels=np.outer(level, ratios))

    def power(self, w_rad_s: Floats) -> Floats:
        """(frequencies, 3). The filter's gain is one over its root."""
        return _shapes(w_rad_s, self.is_gyro, self.lag_s) @ self.levels.T

    def response(self, frequency_rad_s: Floats) -> NDArray[np.complex128]:
        """(frequencies, 3)."""
        return np.column_stack([freqz_sos(sections, frequency_rad_s * self.step_s)[1] for sections in self._sections])

    @property
    def corner_rad_s(self) -> float:
        """Below this the torques outweigh the sensors' noise on the quietest axis. It is what the noise ratio sets."""
        w_rad_s = np.geomspace(1e-4, 2 / self.step_s, 200)
        terms = _shapes(w_rad_s, self.is_gyro, self.lag_s) * self.levels[0]
        return float(w_rad_s[np.argmin(np.abs(terms[:, TORQUES].sum(axis=1) / terms.sum(axis=1) - 0.5))])

    def whiten(self, torques: Floats) -> Floats:
        """(n, 3, p) in body axes becomes (n, 3, p) in sigmas, less what the filter's unknown first state could give.

        That equals fitting the paper's extra columns for the transients, and costs less when there are many stretches.
        """
        along, white = self.axes.T @ torques, np.empty(torques.shape)
        for axis, transients in enumerate(self._transients(len(torques))):
            filtered = sosfilt(self._sections[axis], along[:, axis], axis=0)
            white[:, axis] = filtered - transients @ (transients.T @ filtered)
        return white

    def spectrum(self, white: Sequence[Floats], absorbed: Sequence[Floats]) -> Spectrum:
        """Of the error, from each stretch's whitened residual (n, 3), which leaks less than the error itself.

        `absorbed` (n, 3, p) are orthonormal columns that the fit took out of it, and so out of the lowest bins.
        """
        edges = np.geomspace(0.5 / max(map(len, white)), 1.0, BINS + 1)
        w_sum, power, count, members = np.zeros(BINS), np.zeros((BINS, 3)), np.zeros((BINS, 3)), np.zeros(BINS)
        for residual, columns in zip(white, absorbed, strict=True):
            share = np.maximum(np.arange(len(residual)), 0.5) / len(residual)
            number = np.searchsorted(edges[1:-1], share)
            taken = np.concatenate([columns, np.stack(self._transients(len(residual)), axis=1)], axis=2)
            np.add.at(power, number, dct(residual, norm="ortho", axis=0) ** 2)
            np.add.at(count, number, np.maximum(1 - np.sum(dct(taken, norm="ortho", axis=0) ** 2, axis=2), 0.0))
            np.add.at(w_sum, number, 2 * np.sin(np.pi * share / 2) / self.step_s)
            np.add.at(members, number, 1)
        seen = members > 0
        w_rad_s, count = w_sum[seen] / members[seen], np.maximum(count[seen], 1e-3)
        return Spectrum(w_rad_s, power[seen] / count * self.power(w_rad_s), count)

    def fitted_to(self, spectrum: Spectrum) -> "Prefilter":
        """By Whittle's likelihood, for every lag at once. The axes share the torques: the lowest bins hold so few."""
        lags_s, count, power = LAGS_STEPS * self.step_s, spectrum.count, spectrum.power
        shapes = np.array([_shapes(spectrum.w_rad_s, self.is_gyro, lag_s) for lag_s in lags_s])
        is_term, shapes = shapes[:, :1] > 0, np.maximum(shapes, 1e-100)

        def reach(model: Floats) -> Floats:
            """The level at which each term would just touch the whole."""
            return np.asarray((model[:, :, :, None] / shapes[:, :, None]).min(axis=1) * is_term)

        levels = np.tile(self.levels, (len(lags_s), 1, 1))
        levels[:, :, SLUGGISH] = reach(self.power(spectrum.w_rad_s)[None])[:, :, SLUGGISH] / 2
        for _ in range(FIT_ROUNDS):
            model = shapes @ levels.mT
            wanted, had = (count * power / model**2).mT @ shapes, (count / model).mT @ shapes
            for sums in (wanted, had):
                sums[:, :, TORQUES] = sums[:, :, TORQUES].sum(axis=1, keepdims=True)
            levels = np.maximum(levels * wanted / had, LEAST_SHARE * reach(model) + 1e-100) * is_term
            levels[:, :, TORQUES] = levels[:, :, TORQUES].mean(axis=1, keepdims=True)
        model = shapes @ levels.mT
        costs = np.sum(count * (np.log(model) + power / model), axis=(1, 2)) + 2 * REAL_GAIN * (lags_s > 0)
        best = int(np.argmin(costs - REAL_GAIN / 3 * (lags_s == self.lag_s)))
        return replace(self, levels=levels[best], lag_s=float(lags_s[best]))

    def _transients(self, rows: int) -> list[Floats]:
        """For each axis, orthonormal columns: one for each pole."""
        poles = 3 - self.is_gyro + (self.lag_s > 0)
        kicks = np.eye(rows, poles) @ DIFFERENCES[:poles, :poles]
        return [np.linalg.qr(sosfilt(_without_zeros(sections), kicks, axis=0))[0] for sections in self._sections]

    @cached_property
    def _sections(self) -> list[Floats]:
        # Polynomials in (w step)^2.
        slow, sluggish = (
            np.array([1.0, (GAMMA_PER_S * self.step_s) ** 2]),
            np.array([(self.lag_s / self.step_s) ** 2, 1]),
        )
        denominator, filters = np.trim_zeros(np.convolve(slow, sluggish), "f"), []
        sensor = np.array([self.step_s**-2, 0] if self.is_gyro else [self.step_s**-4, 0, 0])
        for attitude, momentum, filtered, white, disturbance in self.levels:
            plain = np.array([attitude / self.step_s**4, momentum / self.step_s**2, white])
            numerator = np.polyadd(np.convolve(plain, denominator), filtered * np.convolve(sensor, slow))
            numerator = np.trim_zeros(np.polyadd(numerator, disturbance * self.step_s**2 * sluggish), "f")
            poles, zeros = _stable(np.roots(numerator)), _stable(np.roots(denominator))
            gain = np.sqrt(np.abs(poles.prod() / zeros.prod()) * denominator[0] / numerator[0])
            filters.append(zpk2sos(zeros.real, poles.tolist(), gain, pairing="keep_odd"))
        return filters


def _shapes(w_rad_s: Floats, is_gyro: bool, lag_s: float) -> Floats:
    """Zero for a term that does not apply."""
    sluggish = w_rad_s ** (2 if is_gyro else 4) / (1 + (w_rad_s * lag_s) ** 2) * (lag_s > 0)
    slow = 1 / (w_rad_s**2 + GAMMA_PER_S**2)
    return np.column_stack([w_rad_s**4 * (not is_gyro), w_rad_s**2, sluggish, np.ones(len(w_rad_s)), slow])


def _stable(roots: ArrayLike) -> NDArray[np.complex128]:
    """For each factor (w step)^2 - root, the z inside the unit circle for which it is |1 - z / exp(j angle)|^2 / z."""
    half = -np.asarray(roots, complex) / 2
    reach = np.sqrt(half * (half + 2))
    outer = np.where(np.abs(1 + half + reach) >= np.abs(1 + half - reach), 1 + half + reach, 1 + half - reach)
    return np.asarray(1 / outer)


def _without_zeros(sections: Floats) -> Floats:
    return np.hstack([np.eye(3)[[0] * len(sections)], sections[:, 3:]])
